# Every claim on the scorecard, with its verdict. A change here needs a reason in its commit.
Okazaki:
  count-mean: reproduced
  count-variance: reproduced
  two-state-moments: reproduced
  superposition: reproduced
  lemma-1: reproduced
  theorem-3: reproduced
  equations-1-3: reproduced
  table-1: not reproduced
  table-3: not reproduced
  figure-3: reproduced
  figure-4: reproduced
  table-2-simulation: not reproduced
  table-2-fits: reproduced
  figure-5: reproduced
  figure-6: reproduced
  figure-10: reproduced
  figures-7-9: reproduced
  plotted-values: cannot be checked
  poisson-suffices: reproduced
  poisson-fails: not reproduced
  generating-function: reproduced after a correction
  transition-matrix: reproduced after a correction
  lemma-1-proof: reproduced after a correction
  loads: reproduced after a correction
  time-scale: reproduced
  load-penalty: not reproduced
Machihara:
  admission: reproduced
  generator: reproduced after a correction
  theorem-3-1: reproduced after a correction
  rate-conservation: reproduced after a correction
  theorem-4-1: reproduced after a correction
  whole-loss: reproduced
  partial-loss: reproduced after a correction
  other-policies: reproduced after a correction
  floating-point: not reproduced
  cost: cannot be checked
  waits: reproduced
  unequal-service: reproduced
Shimazaki:
  power-law: reproduced
  thresholds: reproduced
  equation-2: reproduced
  equation-3: reproduced
  table-1: reproduced
  equation-4: reproduced after a correction
  figure-1: reproduced
  figure-2: reproduced
  equation-1: reproduced
  table-2-condition-1: not reproduced
  table-2-condition-2: not reproduced
  dynamic: reproduced
  rule-for-a: not reproduced
Takada:
  figure-1: cannot be checked
  lindley: reproduced
  seven: reproduced
  lemma: reproduced
  output: reproduced
  equation-6: reproduced after a correction
  stability: reproduced after a correction
  section-2-3: reproduced after a correction
  theorem-1: reproduced
  maximum: reproduced
  conventional: reproduced
  min-plus: reproduced
  equality: reproduced after a correction
  theorem-2: reproduced after a correction
  maximum-kink: reproduced
  gartner-ellis: reproduced
  definition-4: reproduced after a correction
  effective-bandwidth: reproduced
  sharper: reproduced
