# Simulated players of an advice task. Some learn whom to trust, and some mostly follow the cue.
subject_model: hgf
model: {choices_from: both, volatility: ignored, compare: [8, 9]}
simulation:
  groups:
    - {name: learner, subjects: 48, parameters: {logit_zeta: 1.2, omega: -1.5}}
    - {name: follower, subjects: 32, parameters: {logit_zeta: -1.2, omega: -3}}
group: {covariates: group}
