package sampler

import (
	"errors"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/dpp"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// FieldError reports bad input: its Field holds a path such as
// "settings.kernel.lengthscales", and its Reason what is wrong there.
type FieldError = field.Error

// ExhaustedError reports that a finite space, box or list of candidates has fewer
// points left than were asked for. Its field Remaining says how many.
type ExhaustedError = design.ExhaustedError

// These errors come wrapped in a message that gives the details.
var (
	// ErrWorkLimit means that a point would take too many proposals.
	ErrWorkLimit = dpp.ErrWorkLimit
	// ErrUnsupported means that the kernel, the space or the points held do not allow the call.
	ErrUnsupported = posterior.ErrUnsupported
	// ErrPointNotFound means that no point held has the id.
	ErrPointNotFound = errors.New("no such point")
)
