// Package space describes a search space: named, typed parameters, the conditions
// under which they exist, and constraints on them.
//
// A point is a []float64 with one coordinate per parameter, in that parameter's
// own units. A categorical coordinate is the index of its category, and that of an
// inactive parameter is NaN.
package space

import "fmt"

// Space is a search space.
type Space struct {
	Parameters  []Parameter
	Constraints []Constraint
	AtMost      []AtMost
}

// Parameter is one dimension of a Space: categorical if it has Categories, discrete
// if it has Levels or a Step, and continuous otherwise. An integer has whole bounds and a
// Step of 1. A parameter with one value is a constant, and takes no part in distances.
type Parameter struct {
	Name string
	// Lower and Upper bound the values, both included.
	Lower, Upper float64
	// Step, if positive, allows only Lower, Lower+Step, ... up to Upper.
	Step float64
	// Log measures and draws on a logarithmic scale. It suits continuous parameters
	// and integers; an integer v then has weight log((v+½)/(v-½)). Levels stay equally likely.
	Log bool
	// Categories are unordered choices: two are the same or one range apart.
	Categories []string
	// Descriptors, if not nil, have a row of numbers for each category, in any units. They tell the surrogate and
	// a Latin batch which categories are alike. A constant column is ignored.
	Descriptors [][]float64
	// Levels, in place of bounds, are the only values, in any order.
	Levels []float64
	// When lists conditions that must all hold for the parameter to be active.
	When []Condition
}

// Condition holds where another parameter, which is not continuous, is active and has one of some values.
type Condition struct {
	Parameter  string
	Categories []string  // if it is categorical
	Values     []float64 // otherwise
}

// Constraint requires Σ coefficient × value ≤ Upper. An inactive parameter counts as 0, and a
// constraint that names only inactive ones does not apply.
type Constraint struct {
	Coefficients map[string]float64 // by parameter name
	Upper        float64
	Equal        bool // whether the sum must equal Upper
}

// AtMost lets no more than Count of some parameters differ from 0. One whose range
// excludes 0 always counts, and an inactive one never does.
type AtMost struct {
	Count      int
	Parameters []string
}

// Cube returns the unit cube, with parameters x1, x2, and so on.
func Cube(dim int) Space {
	var s Space
	for i := range dim {
		s.Parameters = append(s.Parameters, Parameter{Name: fmt.Sprint("x", i+1), Upper: 1})
	}
	return s
}
