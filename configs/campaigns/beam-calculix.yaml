# The lightest I-beam within limits on stress and deflection, by CalculiX on a coarse and a fine mesh.
# It needs the command ccx (on Debian, the package calculix-ccx).
#   mfzoo run --config configs/campaigns/beam-calculix.yaml --dry-run
#   mfzoo run --config configs/campaigns/beam-calculix.yaml
bounds:
  root_mm: [10, 50]  # the flanges' width in the half at the wall
  tip_mm: [5, 40]    # and in the other half
  web_mm: [2, 10]
outputs: [mass_kg, stress_mpa, deflection_mm]
goal: {mass_kg: minimize}
constraints:
  stress_mpa: [null, 250]
  deflection_mm: [null, 1.65]
levels:
  - &coarse
    name: coarse
    command: [ccx, beam]
    templates: {beam.inp: beam/beam.inp, mesh.inp: beam/coarse.inp}  # by their names in a run's folder
    output_file: beam.dat
    read:
      mass_kg: {after: total mass for, column: 1}
      stress_mpa: {after: stresses, column: 3, take: max_abs}  # along the beam, in the flanges
      deflection_mm: {after: displacements, column: 3, take: max_abs}
    cost: 1
    start: 12
    timeout: 60
  - <<: *coarse
    name: fine
    templates: {beam.inp: beam/beam.inp, mesh.inp: beam/fine.inp}
    cost: 5
    start: 4
budget: 70
model: {name: auto, transform: log}  # all three outputs are positive, and follow powers of the widths
