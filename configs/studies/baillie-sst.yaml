# Baillie et al., figures 9 and 10: sea-surface temperature in Massachusetts Bay, from satellite (fidelity 0)
# and station (1) readings. The table has the columns lon, lat, day, fidelity, split, station and sst_c.
#   mfzoo study --config configs/studies/baillie-sst.yaml --table sst_mass_bay/data.csv
models:
  - {name: ar1, label: MF-GP, estimator: em}
cases:
  - label: sst
    inputs: [lon, lat, day]
    outputs: [sst_c]
    test: {split: test}  # the stations F13, F29 and N04
    slices:
      - {along: [day], bounds: [[0], [730]], groups: {station: [F13, F29, N04, F02, N07]}}
      - {along: [lon, lat], bounds: [[-71, 41.7], [-70, 42.6]], at: {day: 80}}  # 22 March 2015
    credit: "Data: Babaee et al. (2020), hbabaee/MFSST; stations: MWRA; satellite: NASA MODIS."
repetitions: 1
interval: 0.95
metrics: [rmse, q2, picp]
