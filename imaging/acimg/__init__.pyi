from .batches.running import batch as batch
from .clustering.run import Clustering as Clustering
from .clustering.run import cluster as cluster
from .curation.classifier import classify as classify
from .curation.classifier import learn as learn
from .curation.editing import Curation as Curation
from .curation.editing import curate as curate
from .errors import AcimgError as AcimgError
from .exports.formats import export as export
from .pipeline.importing import import_suite2p as import_suite2p
from .pipeline.run import process as process
from .reading.opening import info as info
from .reading.opening import open_recording as open_recording
from .reading.recording import Recording as Recording
from .results.result import Result as Result
from .results.result import load as load
from .simulation.writing import simulate as simulate
from .traces.deconvolution import deconvolve as deconvolve
from .tracking.result import Tracking as Tracking
from .tracking.result import load_tracking as load_tracking
from .tracking.run import track as track
from .trials.attaching import attach_trials as attach_trials

__version__: str
