// Package field reports bad input by the name of the field that holds it.
package field

import (
	"errors"
	"fmt"
	"math"
)

// Error says which field is wrong, and why.
type Error struct {
	Field  string // a path as the API spells it, such as "space.parameters[2].lower"
	Reason string
}

func (e *Error) Error() string { return e.Field + ": " + e.Reason }

// Errorf returns an *Error for the named field.
func Errorf(name, format string, args ...any) error {
	return &Error{Field: name, Reason: fmt.Sprintf(format, args...)}
}

// In places the field of err under a parent, whose path is formatted from args.
// Other errors, and nil, pass unchanged.
func In(err error, parent string, args ...any) error {
	var e *Error
	if !errors.As(err, &e) {
		return err
	}
	return &Error{Field: fmt.Sprintf(parent, args...) + "." + e.Field, Reason: e.Reason}
}

// Finite reports whether v is neither NaN nor infinite.
func Finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }
