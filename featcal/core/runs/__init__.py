"""One description of a run for every method: what users return, as numbers with a `Schema`."""

from featcal.core.runs.batch import Batch as Batch
from featcal.core.runs.batch import join_batches as join_batches
from featcal.core.runs.forms import FormAdapter as FormAdapter
from featcal.core.runs.gathering import gather as gather
from featcal.core.runs.pairing import shared_schema as shared_schema
from featcal.core.runs.schema import ANY as ANY
from featcal.core.runs.schema import Schema as Schema
from featcal.core.runs.schema import Shape as Shape
from featcal.core.runs.schema import WrongShapeError as WrongShapeError
from featcal.core.runs.schema import as_schema as as_schema
from featcal.core.runs.uneven import Runs as Runs
from featcal.core.runs.uneven import UnevenRuns as UnevenRuns
from featcal.core.runs.uneven import as_rows as as_rows
from featcal.core.runs.uneven import failed as failed
from featcal.core.runs.uneven import join_runs as join_runs
