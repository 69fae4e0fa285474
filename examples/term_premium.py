"""Plot a run's 10-year term premium: python examples/term_premium.py RUN [IMAGE]"""

import argparse

import nkbayes as nk

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", help="a folder made by nkbayes fit")
parser.add_argument("image", nargs="?", default="term-premium.png")
arguments = parser.parse_args()

figure = nk.Results(arguments.run).term_premium(40).plot(probability=[0.5, 0.9])
figure.suptitle("The 10-year term premium: posterior median and bands")
figure.axes[0].set_title("", loc="left")
figure.axes[0].set_ylabel("percent a year", fontsize=9)
figure.savefig(arguments.image, dpi=150)
