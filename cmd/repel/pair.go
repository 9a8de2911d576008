package main

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/param"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A pairing says, one to one, which held point each row of a file stands for.
type pairing struct {
	twins   []*repelv1.Point // nil for a row that is new
	taken   map[*repelv1.Point]bool
	rounded int   // how many rows were guessed to be roundings
	doubted []int // the rows whose id or label names a point that lies elsewhere
	dialled []int // those that it names all the same, though they differ by more than rounding
}

func (p *pairing) join(row int, held *repelv1.Point) { p.twins[row], p.taken[held] = held, true }

// pair takes a row for the point that its id or a label names. Failing that, it takes an equal point, and
// then one that gives the row when it is rounded as a spreadsheet would.
func pair(params []*repelv1.Parameter, rows, held []*repelv1.Point) pairing {
	p := pairing{twins: make([]*repelv1.Point, len(rows)), taken: map[*repelv1.Point]bool{}}
	p.byName(convert.Domains(params), rows, held)
	if len(rows) == 0 || len(rows[0].GetCoordinates()) == 0 {
		return p
	}
	equal := byPlace(where(held, func(point *repelv1.Point) bool { return !p.taken[point] }))
	for i, row := range rows {
		key := place(row)
		if k := slices.IndexFunc(equal[key], func(point *repelv1.Point) bool { return !anotherRun(row, point) }); k >= 0 && p.twins[i] == nil {
			p.join(i, equal[key][k])
			equal[key] = slices.Delete(equal[key], k, k+1)
		}
	}
	p.rounded = byRounding(params, rows, held, p.twins, p.taken)
	return p
}

// byRounding fills in the twins of the rows that are roundings of points which are not taken, and returns how many those are.
func byRounding(params []*repelv1.Parameter, rows, held, twins []*repelv1.Point, taken map[*repelv1.Point]bool) (rounded int) {
	first := slices.IndexFunc(params, func(p *repelv1.Parameter) bool { return p.GetReal().GetLower() < p.GetReal().GetUpper() })
	if first < 0 {
		first = slices.IndexFunc(params, func(p *repelv1.Parameter) bool { return p.GetLevels() != nil })
	}
	if first < 0 {
		return 0
	}
	domains := convert.Domains(params)
	// In order of one coordinate, a row has only its neighbours to look at.
	along := func(p *repelv1.Point) float64 {
		if x := p.GetCoordinates()[first]; !math.IsNaN(x) {
			return x
		}
		return 0 // any one place serves for the inactive
	}
	left := slices.DeleteFunc(slices.Clone(held), func(p *repelv1.Point) bool { return taken[p] })
	slices.SortStableFunc(left, func(a, b *repelv1.Point) int { return cmp.Compare(along(a), along(b)) })
	// Rows with more digits choose first, since 0.5 could take the point that 0.46 stands for.
	order := make([]int, len(rows))
	reaches := make([]float64, len(rows))
	for i, row := range rows {
		reaches[i] = roundingError(along(row))
	}
	floats.ArgsortStable(slices.Clone(reaches), order)
	for _, round := range rounds {
		repeats := slices.ContainsFunc(twins, func(p *repelv1.Point) bool { return p != nil && hasResult(p) })
		for _, i := range order {
			if twins[i] != nil {
				continue
			}
			row, nearest := rows[i], math.Inf(1)
			from, _ := slices.BinarySearchFunc(left, along(row)-reaches[i], func(p *repelv1.Point, x float64) int { return cmp.Compare(along(p), x) })
			for _, p := range left[from:] {
				if along(p) > along(row)+reaches[i] {
					break
				}
				possible, likely := round(row, p, repeats)
				if taken[p] || !possible || anotherRun(row, p) {
					continue
				}
				if d := roundingDistance(domains, row, p); d < nearest && (d <= fine || likely && d <= coarse) {
					twins[i], nearest = p, d
				}
			}
			if twins[i] != nil {
				taken[twins[i]] = true
				rounded++
			}
		}
	}
	return rounded
}

// 0.5 could be the rounding of 0.46, or a setting of its own. These bound the difference, as a fraction
// of a range: coarse where a match is likely, and fine where it is only possible.
const coarse, fine = 0.05, 0.001

// rounds say whether a row may stand for a held point, from the safest match to the boldest.
// repeats says that other rows stand for points with results, as in a file that holds the whole campaign.
var rounds = []func(row, held *repelv1.Point, repeats bool) (possible, likely bool){
	// The point has this result already, so feeding a file in again changes nothing.
	func(row, held *repelv1.Point, _ bool) (possible, likely bool) {
		c := compare(row, held)
		return c.same > 0 && c.different == 0, wasDrawn(held)
	},
	// The point awaits the row's results.
	func(row, held *repelv1.Point, _ bool) (possible, likely bool) {
		c := compare(row, held)
		return !hasResult(held) || c.fresh > 0 && c.same+c.different == 0, wasDrawn(held)
	},
	// The row corrects a result. Near a point that the user chose, or in a file of new runs, it is more likely another run.
	func(_, held *repelv1.Point, repeats bool) (possible, likely bool) {
		return wasDrawn(held), repeats
	},
}

func wasDrawn(p *repelv1.Point) bool { return p.GetEngine() != repelv1.Engine_ENGINE_UNSPECIFIED }

// roundingDistance returns how far a row is from a held point, as the largest fraction of a range, or
// +Inf if rounding does not explain the difference.
func roundingDistance(domains []*param.Domain, row, held *repelv1.Point) (distance float64) {
	for i, d := range domains {
		a, b := row.GetCoordinates()[i], held.GetCoordinates()[i]
		if a == b || math.IsNaN(a) && math.IsNaN(b) {
			continue
		}
		if !roundsTo(d, b, a) {
			return math.Inf(1)
		}
		distance = max(distance, math.Abs(d.Unit(a)-d.Unit(b)))
	}
	return distance
}

// roundsTo reports whether written may be a rounding of held, and is not nearer to another value of the domain.
func roundsTo(d *param.Domain, held, written float64) bool {
	switch gap := math.Abs(written - held); {
	case math.IsNaN(gap), gap > roundingError(written):
		return false
	case d.Listed != nil:
		return d.Nearest(written) == held
	default:
		return !d.Discrete() || gap < d.Step/2
	}
}

// roundingError returns half a unit of the last digit that is needed to write v, in which the units always count.
func roundingError(v float64) float64 {
	mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(math.Abs(v), 'e', -1, 64), "e")
	power, _ := strconv.Atoi(exponent)
	decimals := max(len(mantissa)-len("0."), 0)
	// Spreadsheets keep 15 digits, and some cut the rest off.
	return math.Pow10(min(power-decimals, 0))/2 + 1e-14*math.Abs(v)
}
