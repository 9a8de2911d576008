package page

import (
	"fmt"
	"math"
)

// designSection shows how the runs cover the space, for a session without results.
func (c *campaign) designSection() section {
	s := section{ID: "design", Link: "Design", Question: "How does the design cover the space?"}
	if len(c.runs) == 0 {
		s.Parts = []part{{Answer: "There are no runs yet."}}
		return s
	}
	varying := c.varying()
	numeric := where(varying, func(i int) bool { return c.params[i].GetCategorical() == nil })
	state := "There are no results yet"
	if len(inState(c.runs, running)) < len(c.runs) {
		state = "No run has succeeded yet"
	}
	s.Parts = []part{{Answer: fmt.Sprintf("The design has %s over %s. %s.", count(len(c.runs), "run"), count(len(varying), "parameter"), state)}}
	if len(numeric) > 0 {
		s.Parts = append(s.Parts, c.scatter(numeric))
	}
	for _, i := range varying {
		if c.params[i].GetCategorical() != nil {
			s.Parts = append(s.Parts, c.tally(i))
		}
	}
	return s
}

// scatter plots some parameters in pairs: all pairs of a few, and otherwise each parameter once.
func (c *campaign) scatter(indices []int) part {
	const mostForAll, mostPlots = 4, 30
	p := part{Notes: []string{"Each plot shows all the runs against two parameters. A good design leaves no large gap in any."}}
	if len(indices) == 1 {
		line := &plot{Size: "wide", X: c.designAxis(indices[0]), Y: runAxis(c.runs)}
		c.plotRuns(line, c.runs, func(r *run) (x, y float64) { return r.GetCoordinates()[indices[0]], float64(r.GetId()) })
		return part{Plots: []*plot{line}}
	}
	var pairs [][2]int
	for k, i := range indices {
		if len(indices) <= mostForAll {
			pairs = append(pairs, each(indices[k+1:], func(j int) [2]int { return [2]int{i, j} })...)
		} else if k%2 == 0 {
			pairs = append(pairs, [2]int{i, indices[(k+1)%len(indices)]})
		}
	}
	if len(pairs) > mostPlots {
		p.Notes[0] += fmt.Sprintf(" These are the first %d parameters.", 2*mostPlots)
	}
	for _, pair := range first(pairs, mostPlots) {
		plot := &plot{Size: "small", X: c.designAxis(pair[0]), Y: c.designAxis(pair[1])}
		if len(pairs) == 1 {
			plot.Size = "square"
		}
		c.plotRuns(plot, c.runs, func(r *run) (x, y float64) { return r.GetCoordinates()[pair[0]], r.GetCoordinates()[pair[1]] })
		p.Plots = append(p.Plots, plot)
	}
	return p
}

// designAxis has a strip for the runs in which the parameter is inactive.
func (c *campaign) designAxis(index int) axis {
	a := parameterAxis(c.params[index])
	a.Inactive, a.none = len(c.params[index].GetWhen()) > 0, "n/a"
	return a
}

// tally counts the runs of each category.
func (c *campaign) tally(index int) part {
	param := c.params[index]
	names, counts, most := param.GetCategorical().GetNames(), map[float64]int{}, 1
	for _, r := range c.runs {
		if x := r.GetCoordinates()[index]; !math.IsNaN(x) {
			counts[x]++
			most = max(most, counts[x])
		}
	}
	p := part{Heading: "Runs for each " + short(param.GetName())}
	for i, name := range first(names, mostRows) {
		n := counts[float64(i)]
		p.Bars = append(p.Bars, bar{Name: name, Text: comma(n), Percent: float64(100 * n / most)})
	}
	if len(counts) < len(names) {
		p.Notes = append(p.Notes, fmt.Sprintf("The design tries %d of the %d categories.", len(counts), len(names)))
	}
	if len(names) > mostRows {
		p.Notes = append(p.Notes, fmt.Sprintf("The first %d are shown.", mostRows))
	}
	return p
}
