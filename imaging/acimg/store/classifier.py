"""A classifier of ROIs as a JSON file."""

from pathlib import Path

from pydantic import ValidationError

from acimg.analysis.classifier import Classifier
from acimg.base.errors import AcimgError
from acimg.base.files import atomic, read_text, unwritable


def read_classifier(path: Path) -> Classifier:
    text = read_text(path, "classifier")
    try:
        return Classifier.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join(filter(None, (".".join(map(str, first["loc"])), first["msg"])))
        raise AcimgError(
            f"{path} is not a classifier that this acimg can read ({cause}). Make one with `acimg learn`."
        ) from None


def write_classifier(path: Path, model: Classifier) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path.absolute()) as temporary:
            temporary.write_text(model.model_dump_json(indent=1), "utf-8")
    except OSError as error:
        raise unwritable(path, error, "Choose another place.") from None
