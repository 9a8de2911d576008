package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"image/color"
	"math"
	"os"
	"slices"

	"gonum.org/v1/plot/vg"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/param"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// checkPlot fails before any point is drawn if --plot names a file that could not be saved.
func checkPlot(file string) error {
	if file == "" {
		return nil
	}
	_, err := chart.Format(file)
	if err == nil {
		err = checkWritable(file)
	}
	if err != nil {
		return &campaign.FlagError{Flag: "--plot", Err: err}
	}
	return nil
}

func checkWritable(file string) error {
	_, err := os.Lstat(file)
	isNew := errors.Is(err, os.ErrNotExist)
	f, err := os.OpenFile(file, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err := f.Close(); err != nil || !isNew {
		return err
	}
	return os.Remove(file)
}

// A picture is a session on its way to a figure.
type picture struct {
	job     *job
	session *repelv1.Session
	params  []*repelv1.Parameter
	domains []*param.Domain
	shown   []int // the parameters that vary
	groups  [2]pointGroup
}

type pointGroup struct {
	chart.Key
	points [][]float64
}

func (g pointGroup) coordinate(i int) []float64 {
	values := make([]float64, len(g.points))
	for k, p := range g.points {
		values[k] = p[i]
	}
	return values
}

// plot draws all points of a session, and sets apart those whose ids are in drawn. Under a goal
// it shows their results, once there are any.
func (j *job) plot(ctx context.Context, session *repelv1.Session, drawn map[int64]bool, fit learnt, file string) error {
	p := &picture{job: j, session: session, params: session.GetSpace().GetParameters()}
	p.domains = convert.Domains(p.params)
	for i, d := range p.domains {
		if d.Lower < d.Upper {
			p.shown = append(p.shown, i)
		}
	}
	points, err := j.points(ctx)
	if err != nil {
		return err
	}
	var figure chart.Figure
	switch axes := outcomesToShow(session.GetSettings(), points); len(axes) {
	case 0:
		figure, err = p.design(ctx, points, drawn)
	case 1:
		figure = p.results(points, drawn, fit, axes[0], cmp.Or(axes[0].GetName(), j.Results, "value"))
	default:
		figure, err = p.front(ctx, points, drawn, fit, axes)
	}
	if err != nil {
		return err
	}
	if err := figure.Save(file); err != nil {
		return fmt.Errorf("--plot: %w", err)
	}
	return nil
}

// design shows where the points lie.
func (p *picture) design(ctx context.Context, points []*repelv1.Point, drawn map[int64]bool) (figure chart.Figure, err error) {
	earlier, fresh := &p.groups[0], &p.groups[1]
	for _, point := range points {
		group := earlier
		if drawn[point.GetId()] {
			group = fresh
		}
		group.points = append(group.points, point.GetCoordinates())
	}
	earlier.Key = chart.Key{Label: fmt.Sprint(len(earlier.points), " earlier"), Dot: chart.Dot{Fill: color.White, Edge: chart.Ink, Radius: 3}}
	fresh.Key = chart.Key{Label: fmt.Sprint(len(fresh.points), " drawn"), Dot: chart.Dot{Fill: chart.Orange, Edge: color.White, Radius: 3}}

	switch len(p.shown) {
	case 0:
		p.shown = []int{0}
		fallthrough
	case 1:
		figure.Rows, err = p.curve(ctx)
	case 2:
		if p.solid() {
			figure.Rows, err = p.field(ctx)
		} else {
			figure.Rows = p.pairs()
		}
	default:
		const most = 10
		if len(p.shown) > most {
			fresh.Label += fmt.Sprintf(" (the first %d of %d parameters)", most, len(p.shown))
			p.shown = p.shown[:most]
		}
		figure.Rows = p.pairs()
	}
	figure.Keys = []chart.Key{fresh.Key}
	if len(earlier.points) > 0 {
		figure.Keys = append(figure.Keys, earlier.Key)
	}
	return figure, err
}

// curve shows the variance over one parameter, with the points along its foot.
func (p *picture) curve(ctx context.Context) ([][]*chart.Panel, error) {
	panel := &chart.Panel{X: chart.AxisOf(p.params[p.shown[0]]), Width: 480, Height: 220}
	xs := panel.X.Grid(min(p.affordable(), 2000))
	var places [][]float64
	for _, x := range xs {
		places = append(places, p.place(x))
	}
	variances, top, err := p.variances(ctx, places)
	if err != nil {
		return nil, err
	}
	for i, place := range places {
		if !p.allowed(place) {
			variances[i] = 0
		}
	}
	panel.Y = chart.Axis{Name: "posterior variance", Upper: 1.05 * top}
	panel.Area(xs, variances, chart.Blue)
	for _, g := range p.groups {
		panel.Dots(g.coordinate(p.shown[0]), make([]float64, len(g.points)), g.Dot)
	}
	return [][]*chart.Panel{{panel}}, nil
}

// field shows the points over the variance that they leave.
func (p *picture) field(ctx context.Context) ([][]*chart.Panel, error) {
	panel := &chart.Panel{X: chart.AxisOf(p.params[p.shown[0]]), Y: chart.AxisOf(p.params[p.shown[1]]), Width: 380, Height: 380}
	n := min(int(math.Sqrt(float64(p.affordable()))), 200)
	var places [][]float64
	xs := panel.X.Grid(n)
	for _, y := range panel.Y.Grid(n) {
		for _, x := range xs {
			places = append(places, p.place(x, y))
		}
	}
	variances, top, err := p.variances(ctx, places)
	if err != nil {
		return nil, err
	}
	var inside func(x, y float64) bool
	if len(p.session.GetSpace().GetConstraints()) > 0 {
		inside = func(x, y float64) bool { return p.allowed(p.place(x, y)) }
	}
	panel.Field(variances, top, inside)
	p.scatter(panel, p.shown[0], p.shown[1])
	return [][]*chart.Panel{{panel, chart.Scale("posterior variance", top, panel.Height)}}, nil
}

// pairs shows every parameter against every earlier one.
func (p *picture) pairs() (rows [][]*chart.Panel) {
	side := vg.Length(max(480/(len(p.shown)-1), 100))
	for r, j := range p.shown[1:] {
		var row []*chart.Panel
		for c, i := range p.shown[:r+1] {
			panel := &chart.Panel{X: chart.AxisOf(p.params[i]), Y: chart.AxisOf(p.params[j]), Width: side, Height: side}
			panel.X.Bare, panel.Y.Bare = r < len(p.shown)-2, c > 0
			p.scatter(panel, i, j)
			row = append(row, panel)
		}
		rows = append(rows, row)
	}
	return rows
}

func (p *picture) scatter(panel *chart.Panel, i, j int) {
	for _, g := range p.groups {
		g.Dot.Radius = min(max(panel.Width/vg.Length(7*math.Sqrt(p.size())), 0.5), g.Dot.Radius)
		panel.Dots(g.coordinate(i), g.coordinate(j), g.Dot)
	}
}

func (p *picture) size() float64 { return float64(len(p.groups[0].points) + len(p.groups[1].points)) }

// affordable returns how many variances can be had in a few seconds, at size² operations each.
func (p *picture) affordable() int {
	size := cmp.Or(float64(p.session.GetResolvedKernel().GetRank()), p.size(), 1)
	return int(min(max(5e10/(size*size), 400), 1e6))
}

// variances also returns the largest of them within the constraints.
func (p *picture) variances(ctx context.Context, places [][]float64) (variances []float64, top float64, err error) {
	predicted, err := p.job.predictAt(ctx, places)
	if err != nil {
		return nil, 0, err
	}
	variances = predicted.GetVariances()
	for i, place := range places {
		if p.allowed(place) {
			top = max(top, variances[i])
		}
	}
	return variances, cmp.Or(top, slices.Max(variances), 1), nil
}

// place returns the point of the space nearest to values of the shown parameters.
func (p *picture) place(values ...float64) []float64 {
	place := make([]float64, len(p.params))
	for i, d := range p.domains {
		place[i] = d.Lower
		if k := slices.Index(p.shown, i); k >= 0 {
			place[i] = d.Nearest(values[k])
		}
	}
	return place
}

// solid reports whether the space is its box less what inequalities cut off. If not, its points lie on
// lines, faces or branches, which a field over the box would miss.
func (p *picture) solid() bool {
	space := p.session.GetSpace()
	conditional := func(param *repelv1.Parameter) bool { return len(param.GetWhen()) > 0 }
	return len(space.GetAtMost()) == 0 && !slices.ContainsFunc(p.params, conditional) &&
		!slices.ContainsFunc(space.GetConstraints(), (*repelv1.Constraint).GetEqual)
}

func (p *picture) allowed(place []float64) bool {
	for _, c := range p.session.GetSpace().GetConstraints() {
		sum, size := 0.0, 0.0
		for i, param := range p.params {
			term := c.GetCoefficients()[param.GetName()] * place[i]
			sum, size = sum+term, size+math.Abs(term)
		}
		if sum > c.GetUpper()+1e-12*size {
			return false
		}
	}
	return true
}
