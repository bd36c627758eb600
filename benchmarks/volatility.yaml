# Nine variants of the HGF on the 80 people of Gagne, Zika, Dayan and Bishop (2020); see docs/hgf.md.
# The data are experiment 1 of github.com/crgagne/volatility_paper_elife as tables, in a folder beside the checkout.
name: volatility
subject_model: hgf
data:
  participants: ../../shared/data/volatility_anxiety_depression/participants.tsv
  trials: ../../shared/data/volatility_anxiety_depression/{participant_id}.tsv
  label: label
model: {variant: 1, compare: all}
