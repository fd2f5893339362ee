# Liu et al., figures 18 and 19, on other data: five accurate runs, and 150 more units of cost split between a
# cheap level at 1 a run and a middle one at 5. The costs are the paper's. The table is a laminar flame speed,
# with the columns phi, temperature_k, fidelity and flame_speed_m_s.
#   mfzoo study --config configs/studies/liu-budget.yaml --table flame_speed/data.csv
models:
  - {name: kriging, label: SOGP, estimator: ml, trend: none}
  - {name: multitask, label: MTGP, estimator: ml, trend: none}
  - {name: cokriging, label: CoGP, estimator: ml, trend: none}
  - {name: residual-shared, label: MFGP, estimator: ml, trend: none}
cases:
  - label: flame speed
    inputs: [phi, temperature_k]
    outputs: [flame_speed_m_s]
    where: {fidelity: [2, 3, 4]}
    test: 10
    sweep:
      sizes: [[150, 0, 5], [110, 8, 5], [75, 15, 5], [40, 22, 5], [0, 30, 5]]
    credit: "Data: Rex, Qian and Peterson, arXiv:2603.22050 (atticusdrex/MAGPI, MIT licence)."
repetitions: 100
metrics: [rmse]
