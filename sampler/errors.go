package sampler

import (
	"errors"
	"fmt"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/dpp"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// FieldError reports bad input: its Field holds a path such as
// "settings.kernel.lengthscales", and its Reason what is wrong there.
type FieldError = field.Error

// ExhaustedError reports that a finite space, box or list of candidates has fewer
// points left than were asked for.
type ExhaustedError struct {
	Remaining int
}

func (e *ExhaustedError) Error() string {
	if e.Remaining == 1 {
		return "too few points are left to draw: 1 remains"
	}
	return fmt.Sprintf("too few points are left to draw: %d remain", e.Remaining)
}

// These errors come wrapped in a message that gives the details.
var (
	// ErrWorkLimit means that a point would take too many proposals.
	ErrWorkLimit = dpp.ErrWorkLimit
	// ErrUnsupported means that the kernel, the space or the points held do not allow the call.
	ErrUnsupported = posterior.ErrUnsupported
	// ErrPointNotFound means that no point held has the id.
	ErrPointNotFound = errors.New("no such point")
)
