// Package enum converts between small enumerations and their names.
package enum

import (
	"fmt"
	"slices"
	"strings"
)

// Names lists the names of the values 0, 1, 2, ... of T.
type Names[T ~int] []string

// Has reports whether v has a name.
func (n Names[T]) Has(v T) bool { return v >= 0 && int(v) < len(n) }

// Name returns the name of v, or its number if it has none.
func (n Names[T]) Name(v T) string {
	if !n.Has(v) {
		return fmt.Sprint(int(v))
	}
	return n[v]
}

// Parse sets *dst to the value of that name.
func (n Names[T]) Parse(dst *T, name []byte) error {
	i := slices.Index(n, string(name))
	if i < 0 {
		return fmt.Errorf("%q is not one of %s", name, strings.Join(n, ", "))
	}
	*dst = T(i)
	return nil
}
