"""One matrix, and all that its methods share. Each part is found when it is first needed."""

from __future__ import annotations

import math
from functools import cached_property

from spaiprec._runtime.memory import available_memory
from spaiprec.inputs import Matrix
from spaiprec.operators.scaling import ONE_SCALE_SPREAD, Scaling, choose_scaling
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.analysis import Analysis, analyse
from spaiprec.progress import progress_bar
from spaiprec.strategy import forms
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.forms import Form
from spaiprec.strategy.survey import Survey

_QUICK_TO_ORDER = 60_000  # entries
_REFINEMENT_VECTORS = 12  # in double, that refinement and its checks hold beside any method
# To ask the system for its free memory would take longer than a task of this size does.
_UNCHECKED_BYTES = 2**26


class Context:
    def __init__(self, A: Matrix, choices: Choices) -> None:
        self.A, self.choices, self.given = A, choices, Form(A)
        self.survey = Survey(A, choices.workers)
        self.analysis: Analysis | None = None
        self.earlier_analysis: Analysis | None = None  # of the matrix before an update
        self.least_entries = 0.0  # of the factors, as an analysis that was cut short has shown
        self.least_on_one_level = 0.0  # the products that Jacobi was seen to need for a digit
        self.digit_before_rounding: float | None = None  # its work, if Jacobi then levelled off
        self.is_seen_indefinite = False  # by CG
        self.known_room: float | None = None  # asking the system for it takes a millisecond
        self.order: Array | None = None  # a numbering with locality, once one was needed

    @property
    def is_quick_to_order(self) -> bool:
        """Whether the exact price of an LU is had for about what an estimate of it would cost."""
        return self.A.nnz <= _QUICK_TO_ORDER and self.choices.fallback

    @cached_property
    def balanced(self) -> Form:
        if self.is_quick_to_order or self.survey.is_hermitian or self.survey.is_complex_symmetric:
            return self.given
        return forms.symmetrised(self.A, self.choices.workers)

    @cached_property
    def local(self) -> Form:
        """The form for methods that spend their time in products."""
        if not self.survey.is_scattered:
            return self.balanced
        if self.order is None:
            self.order = forms.local_order(self.A)
        return self.balanced.in_order(self.order, self.choices.workers)

    @property
    def is_best_as_given(self) -> bool:
        """Whether the local form is A itself."""
        return self.balanced.is_given and not self.survey.is_scattered

    @property
    def needs_renumbering(self) -> bool:
        return self.survey.is_scattered and "local" not in vars(self)

    @cached_property
    def _of_balanced(self) -> Survey:
        form = self.balanced
        return self.survey if form.is_given else Survey(form.A, self.choices.workers)

    @property
    def is_hermitian(self) -> bool:
        """Whether the balanced and the local form are."""
        return self._of_balanced.is_hermitian

    @property
    def is_complex_symmetric(self) -> bool:
        return self._of_balanced.is_complex_symmetric

    @property
    def is_symmetric(self) -> bool:
        """In either sense."""
        return self.is_hermitian or self.is_complex_symmetric

    @cached_property
    def scaling(self) -> Scaling:
        return choose_scaling(self.A, "auto", "auto", ONE_SCALE_SPREAD, self.choices.workers)

    def analyse(self, A: Matrix, most_entries: float = math.inf) -> None:
        """Order and count the LU of this form of A, unless that passes `most_entries`."""
        workers, earlier = self.choices.workers, self.earlier_analysis
        with progress_bar(self.choices.progress, "Ordering", None, "matrix"):
            if earlier is None:
                self.analysis = analyse(A, workers=workers, most_entries=most_entries)
            else:
                self.analysis, self.earlier_analysis = earlier.updated(A, workers), None
        if self.analysis is None:
            self.least_entries = most_entries

    def pass_on(self, other: Context) -> None:
        """Leave to a later matrix what depends on the pattern alone."""
        other.earlier_analysis = self.analysis or self.earlier_analysis
        if other.A.nnz == self.A.nnz:  # another pattern of this size would cost speed only
            self.survey.pass_on_pattern(other.survey)
            other.order = self.order

    def has_room_for(self, size: float) -> bool:
        is_unknown = self.choices.max_memory is None and not self.least_entries
        return (is_unknown and size <= _UNCHECKED_BYTES) or size <= self.room()

    def room(self) -> float:
        """The bytes that a method may take."""
        if self.known_room is None:
            self.known_room = room_for_method(self.A.shape[0] * self.survey.words, self.choices)
        return self.known_room


def room_for_method(numbers: int, choices: Choices) -> float:
    """The bytes that are left beside refinement's own vectors, of so many real numbers each."""
    most = available_memory() if choices.max_memory is None else choices.max_memory
    return most - _REFINEMENT_VECTORS * 8 * numbers
