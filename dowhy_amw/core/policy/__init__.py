"""Rules for whom to treat, on arrays. See "Rules for whom to treat" in docs/method.md."""
