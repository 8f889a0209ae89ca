#!/bin/bash
# The paper's recipe on two nodes of eight GPUs, requeued until it is done.
#
#   sbatch examples/two-nodes.sbatch data/LibriTTS runs/paper
#
# Both nodes must see the corpus and the run's folder. Further arguments go to the first `varstok recipe`.
#
#SBATCH --job-name=varstok
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --gpus-per-node=8
#SBATCH --cpus-per-task=10
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

corpus=$1 run=$2
shift 2

# Five minutes before the time is up, every task gets SIGUSR1, and they save one checkpoint and end with status 75.
if [ -f "$run/tokenizer/last.ckpt" ] || [ -f "$run/tts/last.ckpt" ]; then
    srun varstok resume "$run"
else
    srun varstok recipe paper --corpus "$corpus" --out "$run" "$@"
fi
status=$?

if [ $status -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
