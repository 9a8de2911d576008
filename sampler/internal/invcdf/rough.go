package invcdf

import (
	"context"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/gram"
)

// roughScratch holds the matrices of projectRough. The first two have a row for each near point
// and a column for each basis function, and are stored in strips of vec.Lanes columns.
type roughScratch struct {
	byPoint, weighted []vec.Row
	panel             []vec.Column
}

func (s *roughScratch) bytes() int64 {
	return 8 * int64(vec.Lanes*(cap(s.byPoint)+cap(s.weighted))+vec.Rows*cap(s.panel))
}

// projectRough is project in float64, as two matrix products, for the squared exponential.
func (b *builder) projectRough(ctx context.Context) error {
	s, rank := &b.quick, b.panel.Rank()
	n, strips := (len(b.near)+vec.Rows-1)&^(vec.Rows-1), (rank+vec.Lanes-1)/vec.Lanes
	s.byPoint, s.weighted, s.panel = resize(s.byPoint, strips*n), resize(s.weighted, strips*n), resize(s.panel, n)
	clear(s.byPoint)
	clear(s.weighted)
	for a, x := range b.nearCoords {
		c, ratio := b.panel.Series(x)
		c *= b.nearScales[a].Hi
		for strip := range strips {
			row := &s.byPoint[strip*n+a]
			for l := range row {
				row[l], c = c, c*(ratio/float64(strip*vec.Lanes+l+1))
			}
		}
	}
	// Each product comes out negated, so the signs cancel.
	for a := 0; a < n; a += vec.Rows {
		if err := ctx.Err(); err != nil {
			return err
		}
		b.fillPanel(a)
		for strip := range strips {
			vec.Update((*vec.Block)(s.weighted[strip*n+a:]), s.panel[:a+vec.Rows], s.byPoint[strip*n:])
		}
	}
	b.form = resize(b.form, 2*rank)
	clear(b.form)
	for j := 0; j < rank; j += vec.Rows {
		for a := range s.panel {
			s.panel[a] = vec.Column(s.byPoint[j/vec.Lanes*n+a][j%vec.Lanes:])
		}
		for strip := range strips {
			var sums vec.Block
			vec.Update(&sums, s.panel, s.weighted[strip*n:])
			for r := range sums {
				form := b.form[j+r+strip*vec.Lanes:]
				for l, sum := range sums[r][:min(vec.Lanes, rank-strip*vec.Lanes)] {
					form[l] = form[l].Add(dd.From(2 * sum))
				}
			}
		}
	}
	return nil
}

// fillPanel takes four rows of the lower triangle of the weights, with half of the diagonal.
func (b *builder) fillPanel(first int) {
	panel, done := b.quick.panel[:first+vec.Rows], 0
	if last := first + vec.Rows - 1; last < len(b.near) && b.near[last] == last { // no point is left out
		done = first
		highParts(panel[:done], b.inverse, b.later)
	}
	clear(panel[done:])
	for a := first; a < min(len(panel), len(b.near)); a++ {
		row := gram.Size(b.near[a])
		for i := done; i <= a; i++ {
			w := b.inverse[row+b.near[i]].Hi
			if b.later != nil {
				w *= b.later[row+b.near[i]].Hi
			}
			panel[i][a-first] = w
		}
		panel[a][a-first] /= 2
	}
}

// highParts fills a panel of n columns from rows n to n+3 of the elementwise product of x and y.
// A nil y stands for ones.
func highParts(panel []vec.Column, x, y gram.Triangle) {
	n := len(panel)
	x0, x1, x2, x3 := x.Row(n)[:n], x.Row(n + 1)[:n], x.Row(n + 2)[:n], x.Row(n + 3)[:n]
	if y == nil {
		for i := range panel {
			p := &panel[i]
			p[0], p[1], p[2], p[3] = x0[i].Hi, x1[i].Hi, x2[i].Hi, x3[i].Hi
		}
		return
	}
	y0, y1, y2, y3 := y.Row(n)[:n], y.Row(n + 1)[:n], y.Row(n + 2)[:n], y.Row(n + 3)[:n]
	for i := range panel {
		p := &panel[i]
		p[0], p[1], p[2], p[3] = x0[i].Hi*y0[i].Hi, x1[i].Hi*y1[i].Hi, x2[i].Hi*y2[i].Hi, x3[i].Hi*y3[i].Hi
	}
}
