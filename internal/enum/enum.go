// Package enum converts between small enumerations and their names.
package enum

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Names lists the names of the values 0, 1, 2, ... of T.
type Names[T ~int] []string

// Has reports whether v has a name.
func (n Names[T]) Has(v T) bool { return v >= 0 && int(v) < len(n) }

// Name returns the name of v, or its number if it has none.
func (n Names[T]) Name(v T) string {
	if !n.Has(v) {
		return strconv.Itoa(int(v))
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

// Table holds a row for each of the values 0, 1, 2, ... of T.
type Table[T ~int, Row any] []Row

// Row returns the row of v, or the zero Row if v is not a value of T.
func (t Table[T, Row]) Row(v T) (row Row) {
	if v < 0 || int(v) >= len(t) {
		return row
	}
	return t[v]
}

// Names returns the name in each row. It panics if a row was left out.
func (t Table[T, Row]) Names(name func(Row) string) Names[T] {
	names := make(Names[T], len(t))
	for v, row := range t {
		names[v] = name(row)
	}
	if v := slices.Index(names, ""); v >= 0 {
		panic(fmt.Sprintf("enum: value %d has no row in its table", v))
	}
	return names
}

// Value is a value of an enumeration whose String method is Names.Name.
type Value interface {
	~int
	fmt.Stringer
}

// Values returns all the values of T.
func Values[T Value]() (all []T) {
	for v := T(0); v.String() != strconv.Itoa(int(v)); v++ {
		all = append(all, v)
	}
	return all
}
