"""Metrics quoted from the VARSTok paper (Zheng et al., arXiv 2509.04685). None was measured by this project."""

from typing import NamedTuple


class Quoted(NamedTuple):
    """One of the paper's tables. Each line has a system and its metrics as printed, with a dash where there is none."""

    conditions: str
    columns: dict[str, str]
    table: str

    @property
    def rows(self) -> dict[str, dict[str, str]]:
        lines = (line.strip().rsplit(maxsplit=len(self.columns)) for line in self.table.strip().splitlines())
        return {name: {k: v for k, v in zip(self.columns, cells, strict=True) if v != "-"} for name, *cells in lines}


_RATES = {"token_rate": "Tokens/s", "bitrate": "Bitrate (kbit/s)"}
_RECONSTRUCTION = _RATES | {"utmos": "UTMOS", "pesq": "PESQ", "stoi": "STOI", "vuv_f1": "V/UV F1"}
_TASKS = {"emovo": "EMOVO", "ravdess": "RAVDESS", "audio_mnist": "AudioMNIST", "slurp": "SLURP"}
_SCORES = {"accuracy": "accuracy", "macro_f1": "macro F1"}

RECONSTRUCTION = {
    "test-clean": Quoted(
        "LibriTTS test-clean",
        _RECONSTRUCTION,
        """
        Recordings                   -     -  4.1185       -       -       -
        DAC                     100.00  1.00  1.4940  1.2464  0.7706  0.7941
        WavTokenizer 75 Hz       75.00  0.90  4.0247  2.4543  0.9188  0.9339
        XCodec2.0                50.00  0.80  3.4727  1.8659  0.8635  0.9136
        VARSTok τ=0.7, S_max=2   46.50  0.60  4.0379  2.0694  0.8935  0.9209
        SQCodec                  44.44  0.75  3.9601  1.8898       -  0.9197
        BigCodec                 40.00  0.52  3.9802  1.8796  0.8653  0.9133
        WavTokenizer 40 Hz       40.00  0.48  3.6107  1.7075  0.8652  0.9095
        VARSTok τ=0.8, S_max=4   36.81  0.52  4.0000  1.8887  0.8814  0.9186
        VARSTok τ=0.7, S_max=4   30.95  0.43  3.8949  1.7095  0.8601  0.9047
        VARSTok τ=0.6, S_max=4   26.29  0.37  3.8304  1.5855  0.8411  0.8985
        VARSTok τ=0.7, S_max=8   22.38  0.34  3.6466  1.4532  0.8203  0.8860
        """,
    ),
    "test-other": Quoted(
        "LibriTTS test-other",
        _RECONSTRUCTION,
        """
        Recordings                   -     -  3.4831       -       -       -
        DAC                     100.00  1.00  1.4986  1.2454  0.7505  0.7775
        WavTokenizer 75 Hz       75.00  0.90  3.4312  2.2614  0.8907  0.9172
        XCodec2.0                50.00  0.80  3.1489  1.8250  0.8606  0.8969
        VARSTok τ=0.7, S_max=2   46.50  0.60  3.5246  1.9209  0.8620  0.9052
        SQCodec                  44.44  0.75  3.4985  1.8120       -  0.8967
        BigCodec                 40.00  0.52  3.4125  1.7219  0.8462  0.8968
        WavTokenizer 40 Hz       40.00  0.48  3.0544  1.6625  0.8337  0.8952
        VARSTok τ=0.8, S_max=4   36.57  0.52  3.5025  1.7544  0.8475  0.8987
        VARSTok τ=0.7, S_max=4   30.69  0.43  3.4149  1.6105  0.8251  0.8888
        VARSTok τ=0.6, S_max=4   25.97  0.36  3.3584  1.4857  0.8018  0.8806
        VARSTok τ=0.7, S_max=8   21.81  0.33  3.1834  1.3875  0.7791  0.8663
        """,
    ),
}

OTHERS = {
    "tts": Quoted(
        "the UniCATS test set, transcribed by Whisper large-v3, with RTF on the authors' hardware",
        {"token_rate": "Tokens/s", "wer": "WER (%)", "sim": "SIM", "utmos": "UTMOS", "rtf": "RTF"},
        """
        WavTokenizer 40 Hz  40.00  7.481  0.918  3.920  0.766
        VARSTok τ=0.8       36.81  6.787  0.899  4.246  0.716
        VARSTok τ=0.7       30.95  7.294  0.895  4.199  0.602
        VARSTok τ=0.6       26.29  9.393  0.880  4.083  0.487
        """,
    ),
    "codebook": Quoted(
        "LibriTTS test-clean, at τ=0.7 and S_max=4",
        {"code_usage": "Codes used (%)", "id_usage": "IDs used (%)"} | _RATES,
        """
        VARSTok K=2048     100  99.85  30.96  0.40
        VARSTok K=4096     100  99.16  30.95  0.43
        VARSTok K=8192   72.72  72.19  30.94  0.46
        VARSTok K=16384  40.17  39.40  31.16  0.50
        """,
    ),
    "arch": Quoted(
        "the speech tasks of ARCH",
        {f"{task}_{score}": f"{title} {label}" for task, title in _TASKS.items() for score, label in _SCORES.items()},
        """
        WavTokenizer 40 Hz  0.2194  0.1676  0.2847  0.2319  0.4597  0.4509  0.0658  0.0055
        VARSTok τ=0.8       0.2500  0.1900  0.2639  0.2241  0.5958  0.5930  0.0755  0.0109
        VARSTok τ=0.7       0.2347  0.1763  0.2951  0.2508  0.6111  0.6078  0.0746  0.0109
        VARSTok τ=0.6       0.2364  0.1682  0.2674  0.2348  0.6207  0.6175  0.0729  0.0098
        """,
    ),
}


def quoted_results(kind: str, subset: str) -> Quoted:
    return OTHERS.get(kind) or RECONSTRUCTION[subset]
