# Each job goes to Slurm with the threads, memory and time that its rule asks for. See docs/workflow.md.
executor: slurm
jobs: 100

# A job that is killed runs again by itself, with twice the memory and time.
retries: 2
keep-going: true
rerun-incomplete: true

# A shared file system may show a node's files late.
latency-wait: 60

# Unlike sacct, it needs no accounting database. The plugin turns to sacct where Slurm soon forgets jobs.
slurm-status-command: squeue
# Otherwise the submitting shell would expand what is in a path.
slurm-pass-command-as-script: true
