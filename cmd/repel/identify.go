package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/repel-dpp/repel/internal/param"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// byName pairs rows with the points that their ids name, and then with those that each of their labels does.
func (p *pairing) byName(domains []*param.Domain, rows, held []*repelv1.Point) {
	// A row that repeats a held point, results and all, is that point, unless its key names another just like it.
	at := byPlace(held)
	repeats := func(row *repelv1.Point) bool {
		return slices.ContainsFunc(at[place(row)], func(point *repelv1.Point) bool {
			c := compare(row, point)
			return c.different == 0 && (c.same > 0 || !hasResult(row))
		})
	}
	p.byKey(domains, rows, held, idOf, func(row, _ *repelv1.Point) bool { return !repeats(row) })
	for _, name := range labelNames(rows) {
		// A label such as an operator's name may be unique only so far, so it does not move a row onto another result.
		p.byKey(domains, rows, held, func(point *repelv1.Point) string { return point.GetLabels()[name] }, func(row, point *repelv1.Point) bool {
			return !repeats(row) && (compare(row, point).different == 0 || !math.IsInf(roundingDistance(domains, row, point), 1))
		})
	}
}

func idOf(point *repelv1.Point) string {
	if point.GetId() == 0 {
		return ""
	}
	return strconv.FormatInt(point.GetId(), 10)
}

func place(point *repelv1.Point) string { return fmt.Sprint(point.GetCoordinates()) }

func byPlace(points []*repelv1.Point) map[string][]*repelv1.Point {
	at := map[string][]*repelv1.Point{}
	for _, point := range points {
		at[place(point)] = append(at[place(point)], point)
	}
	return at
}

// byKey pairs the rows and points that have the same key, if no two of either share one.
//
// A file's ids may be its own, or those of another session. So a row that differs from the point that it names
// stands for it only if Repel drew that point, if mayMove agrees, and if most such rows lie near their points.
// A point that was given is where the user said, and a row that differs from it is another run.
func (p *pairing) byKey(domains []*param.Domain, rows, held []*repelv1.Point, key func(*repelv1.Point) string, mayMove func(row, point *repelv1.Point) bool) {
	named := unique(held, key)
	if named == nil || unique(rows, key) == nil {
		return
	}
	var near, far []int
	agreeing := 0
	for i, row := range rows {
		switch point := named[key(row)]; {
		case point == nil || p.taken[point] || p.twins[i] != nil:
		case len(row.GetCoordinates()) == 0 || place(row) == place(point):
			p.join(i, point)
			agreeing++
		case !wasDrawn(point):
		case mayMove(row, point) && liesNear(domains, row, point):
			near = append(near, i)
		default:
			far = append(far, i)
		}
	}
	if len(far) > agreeing+len(near) {
		return
	}
	for _, i := range near {
		p.join(i, named[key(rows[i])])
		if math.IsInf(roundingDistance(domains, rows[i], p.twins[i]), 1) {
			p.dialled = append(p.dialled, i)
		}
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

// liesNear reports whether a row could be a point as it was set on a dial, or rounded.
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
