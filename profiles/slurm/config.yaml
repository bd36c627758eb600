# For Slurm. See docs/clusters.md.
__use_yte__: true
__definitions__:
  - from hugedcm.workflow.schedulers import slurm_status_command

executor: slurm
slurm-status-command: ?slurm_status_command()
slurm-init-seconds-before-status-checks: 20

jobs: 100
# The most that one job asks for. Without it, a group of jobs would use every core of its node.
cores: 2
local-cores: 1
# Each retry doubles the memory and the run time.
retries: 2
latency-wait: 60
default-resources:
  mem_mb: 2000
  runtime: 30

# The cohort must exist before a group is submitted, since its size decides what the group asks for.
groups:
  extract: extract
  select_restart: summarise
  draw_fit: summarise
group-components:
  extract: 20
  summarise: 8
