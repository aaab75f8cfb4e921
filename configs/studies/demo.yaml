# The quickstart without and with its fair term. `make demo` runs this.
config: quickstart
methods:
  plain: {model.objective: null}
  fair: {model.objective: ESMFSWB}
evaluate:
  features: pixels
  samples: 1000
