"""Re-exports the curves and metrics of `vqi compare`, and caches the peers' curves in a file."""

import json
import zlib
from pathlib import Path

from PIL import Image

from vqcore.compare import METRICS, RATES, Curve, Setting, bd_rate, curve, similarity

__all__ = ["RATES", "Curve", "Curves", "Setting", "bd_rate", "curve", "psnr", "ssimulacra2"]

psnr = METRICS["psnr"].score
ssimulacra2 = METRICS["ssimulacra2"].score

# A cached score is valid only while the code that computed it is unchanged.
_SIMILARITY_CHECKSUM = zlib.crc32(Path(similarity.__file__).read_bytes())


class Curves:
    """Measures each curve once. The peers' curves, which are slow, can be cached in a file."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.known = json.loads(path.read_text()) if path and path.exists() else {}

    def get(
        self,
        name: str,
        image: Image.Image,
        setting: Setting,
        metric: str,
        rates: tuple[float, float] = RATES,
    ) -> Curve:
        scored_by = metric if metric == "psnr" else f"{metric} {_SIMILARITY_CHECKSUM}"
        key = json.dumps([setting, name, image.mode, scored_by, *(() if rates == RATES else rates)])
        if key not in self.known:
            self.known[key] = curve(image, setting, METRICS[metric].score, rates)
            if self.path:
                peers = {k: points for k, points in self.known.items() if "VQI" not in k}
                self.path.write_text(json.dumps(peers))
        return self.known[key]
