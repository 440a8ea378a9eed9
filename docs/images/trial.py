"""Draw the README's picture from simulated data: python docs/images/trial.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import silvafit as sf
from silvafit import plots

trees = sf.datasets.simulated_trial()
fit = sf.fit("stem + branch ~ clone + te(d, h) + (1 | site/block)", trees)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
plots.components(fit, "d", at={"clone": "MC"}, ax=left)
plots.surface(fit, at={"clone": "MC"}, reach=0.2, ax=middle)
plots.random_effects(fit, "site:block", ax=right)
left.set(title="Components of a simulated clone", xlabel="diameter (mm)", ylabel="mass (kg)")
middle.set(title="Its total mass", xlabel="diameter (mm)", ylabel="height (cm)")
right.set(title="Block effects", xlabel="effect on total mass (kg)")
for ax in left, middle, right:
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90, pil_kwargs={"optimize": True})
