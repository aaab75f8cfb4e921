# A model that is told the digit, without and with its fair term. `make demo` trains these.
config: quickstart_conditional
methods:
  plain: {model.objective: null}
  fair: {model.objective: ESMFSWB}
evaluate:
  features: pixels
  samples: 1000
