package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// pair finds, one to one, the held point that each row of a file stands for, or nil if it is new. That is an
// equal point or, failing that, one that gives the row when it is rounded as a spreadsheet would.
// It also returns how many rows were rounded.
func pair(params []*repelv1.Parameter, rows, held []*repelv1.Point) (twins []*repelv1.Point, rounded int) {
	twins = make([]*repelv1.Point, len(rows))
	equal, taken := map[string][]*repelv1.Point{}, map[*repelv1.Point]bool{}
	for _, p := range held {
		key := fmt.Sprint(p.GetCoordinates())
		equal[key] = append(equal[key], p)
	}
	for i, row := range rows {
		key := fmt.Sprint(row.GetCoordinates())
		if len(equal[key]) > 0 {
			twins[i], equal[key] = equal[key][0], equal[key][1:]
			taken[twins[i]] = true
		}
	}
	first := slices.IndexFunc(params, func(p *repelv1.Parameter) bool { return p.GetReal().GetLower() < p.GetReal().GetUpper() })
	if first < 0 {
		return twins, 0
	}
	// In order of one coordinate, a row has only its neighbours to look at.
	along := func(p *repelv1.Point) float64 { return p.GetCoordinates()[first] }
	left := slices.DeleteFunc(slices.Clone(held), func(p *repelv1.Point) bool { return taken[p] })
	slices.SortStableFunc(left, func(a, b *repelv1.Point) int { return cmp.Compare(along(a), along(b)) })
	// Rows whose result a point has already come first, so that feeding a file in again changes nothing.
	for _, needsSameResult := range []bool{true, false} {
		for i, row := range rows {
			if twins[i] != nil || len(left) == 0 {
				continue
			}
			reach, nearest := roundingError(along(row)), math.Inf(1)
			from, _ := slices.BinarySearchFunc(left, along(row)-reach, func(p *repelv1.Point, x float64) int { return cmp.Compare(along(p), x) })
			for _, p := range left[from:] {
				if along(p) > along(row)+reach {
					break
				}
				if taken[p] || needsSameResult && (row.Value == nil || !sameResult(row, p)) {
					continue
				}
				if d := roundingDistance(params, row, p); d < nearest {
					twins[i], nearest = p, d
				}
			}
			if twins[i] != nil {
				taken[twins[i]] = true
				rounded++
			}
		}
	}
	return twins, rounded
}

// sameResult reports whether a row, which has a result, tells nothing new about a held point.
func sameResult(row, held *repelv1.Point) bool {
	if !hasNumber(row) {
		return held.GetFailed()
	}
	return held.Value != nil && held.GetValue() == row.GetValue()
}

// roundingDistance returns how far a row is from a held point, as the largest fraction of a range, or
// +Inf if rounding does not explain the difference.
func roundingDistance(params []*repelv1.Parameter, row, held *repelv1.Point) (distance float64) {
	// 0.5 could be the rounding of 0.46, or a setting of its own. It is most likely the first if the
	// session drew 0.46 and is waiting for its result.
	most := 0.001
	awaited := held.Value == nil && !held.GetFailed()
	if held.GetEngine() != repelv1.Engine_ENGINE_UNSPECIFIED && (awaited || row.Value == nil || sameResult(row, held)) {
		most = 0.05
	}
	for i, p := range params {
		a, b, r := row.GetCoordinates()[i], held.GetCoordinates()[i], p.GetReal()
		if a == b {
			continue
		}
		share := math.Abs(a-b) / (r.GetUpper() - r.GetLower())
		if r.GetLog() {
			share = math.Abs(math.Log(a/b)) / math.Log(r.GetUpper()/r.GetLower())
		}
		otherLevel := r.GetStep() > 0 && math.Abs(a-b) >= r.GetStep()/2
		if r == nil || otherLevel || share > most || math.Abs(a-b) > roundingError(a) {
			return math.Inf(1)
		}
		distance = max(distance, share)
	}
	return distance
}

// roundingError returns half a unit of the last digit that is needed to write v.
func roundingError(v float64) float64 {
	mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(math.Abs(v), 'e', -1, 64), "e")
	power, _ := strconv.Atoi(exponent)
	decimals := max(len(mantissa)-len("0."), 0)
	// Spreadsheets keep 15 digits, and some cut the rest off.
	return math.Pow10(power-decimals)/2 + 1e-14*math.Abs(v)
}
