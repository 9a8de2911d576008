package main

import (
	"math"
	"strconv"

	"github.com/repel-dpp/repel/internal/param"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// byName pairs rows with the points that their ids name, and then with those that each of their labels does.
func (p *pairing) byName(domains []*param.Domain, rows, held []*repelv1.Point) {
	p.byKey(domains, rows, held, func(point *repelv1.Point) string {
		if point.GetId() == 0 {
			return ""
		}
		return strconv.FormatInt(point.GetId(), 10)
	})
	for _, name := range labelNames(rows) {
		p.byKey(domains, rows, held, func(point *repelv1.Point) string { return point.GetLabels()[name] })
	}
}

// byKey pairs the rows and points that have the same key, if no two of either share one.
//
// A file's ids may be its own, or those of another session. So a key counts only if most rows lie
// near the points that it names, and then only for those.
func (p *pairing) byKey(domains []*param.Domain, rows, held []*repelv1.Point, key func(*repelv1.Point) string) {
	named := unique(held, key)
	if named == nil || unique(rows, key) == nil {
		return
	}
	var near, far []int
	for i, row := range rows {
		switch point := named[key(row)]; {
		case point == nil || p.taken[point] || p.twins[i] != nil:
		case liesNear(domains, row, point):
			near = append(near, i)
		default:
			far = append(far, i)
		}
	}
	if len(far) > len(near) {
		return
	}
	for _, i := range near {
		p.join(i, named[key(rows[i])])
	}
	p.doubted = append(p.doubted, far...)
}

// unique returns the points that have a key, by that, or nil if two have the same.
func unique(points []*repelv1.Point, key func(*repelv1.Point) string) map[string]*repelv1.Point {
	named := map[string]*repelv1.Point{}
	for _, point := range points {
		if k := key(point); named[k] != nil {
			return nil
		} else if k != "" {
			named[k] = point
		}
	}
	return named
}

// liesNear reports whether a row could be a point as it was set on a dial, or rounded. One without coordinates could.
func liesNear(domains []*param.Domain, row, held *repelv1.Point) bool {
	const reach = 0.1 // of a range
	for i, written := range row.GetCoordinates() {
		d, v := domains[i], held.GetCoordinates()[i]
		same := written == v || math.IsNaN(written) && math.IsNaN(v)
		dialled := !d.Discrete() && math.Abs(d.Unit(written)-d.Unit(v)) <= reach
		if !same && !dialled && !roundsTo(d, v, written) {
			return false
		}
	}
	return true
}

// anotherRun reports whether a row is a repeat of a held point, and no correction: it has both another result and another label.
func anotherRun(row, held *repelv1.Point) bool {
	for name, text := range row.GetLabels() {
		if other := held.GetLabels()[name]; other != "" && other != text {
			return compare(row, held).different > 0
		}
	}
	return false
}
