"""Three ways to run one schedule: as numpy, on CasADi's evaluator, or as compiled C."""
