"""AMW beside EconML's DR learners and other rivals, under good and under poor overlap.

The data are simulated from the paper's design, where the treatment has no effect. One data set
shows how the methods behave, not which is best; for that, see docs/evidence.md.
"""

from matplotlib import pyplot

from dowhy_amw import compare, plot_comparison, simulate

STRENGTHS = {"Good overlap": 0.3, "Poor overlap": 1.0}


def main() -> None:
    """Print both comparisons and save their forest plots."""
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    for ax, (title, strength) in zip(axes, STRENGTHS.items(), strict=True):
        data = simulate.paper(strength=strength, random_state=0)
        table = compare(data.frame, "a", "y", data.propensity_covariates, random_state=0)
        shown = table.drop(columns=["error", "degrees_of_freedom"]).round(2)
        print(f"\n{title}\n{shown.to_string(index=False)}")
        plot_comparison(table, ax).set_title(title)
        ax.axvline(data.effects["ate"], color="black", linestyle=":", linewidth=1)
    figure.savefig("comparison.png")
    print("\nThe plot is comparison.png; the dotted line is the truth.")


if __name__ == "__main__":
    main()
