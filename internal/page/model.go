package page

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
)

// modelSection says whether the models can be trusted.
func (c *campaign) modelSection() section {
	s := section{ID: "model", Link: "The model", Question: "Can the model be trusted?"}
	if c.unfitted == "" {
		s.Parts = c.eachOutcome(func(o *outcome) []part { return []part{c.check(o)} })
	}
	return s
}

func (c *campaign) check(o *outcome) part {
	fit := o.Fit
	if o.constant() {
		return part{Answer: fmt.Sprintf("There is nothing to check, since %s has been the same in every run.", o.label)}
	}
	if o.LeaveOneOut == nil {
		return part{Answer: fmt.Sprintf("Not yet. It takes three usual results for %s to check, and two of them must differ.", o.label)}
	}
	runs, predicted := each(o.IDs, c.numbered), map[*run]float64{}
	for i, r := range runs {
		predicted[r] = o.LeaveOneOut[i]
	}
	const good = 0.8
	verdict := "Not yet"
	if fit.Importances != nil && fit.LeaveOneOutR2 >= good {
		verdict = "Yes, near the runs so far"
	} else if fit.Importances != nil {
		verdict = "Roughly"
	}
	p := part{Answer: fmt.Sprintf("%s. It explains %s of the variation in %s.", verdict, percent(fit.LeaveOneOutR2), o.label)}
	switch {
	case fit.LeaveOneOutR2 <= 0:
		p.Answer = fmt.Sprintf("Not yet. It predicts %s no better than the average of the results does.", o.label)
	case fit.Importances == nil && fit.LeaveOneOutR2 > 0.5:
		p.Answer += " With so few results, that could be chance."
	case fit.Importances == nil:
		p.Answer += " That is too little to go by."
	}
	miss := floats.Distance(o.LeaveOneOut, each(runs, o.result), 2) / math.Sqrt(float64(len(runs)))
	p.Notes = append([]string{"To check, each run is left out in turn and predicted from the others."}, o.caveats(miss)...)
	if finite(miss) {
		p.Notes[0] += fmt.Sprintf(" A typical prediction misses by %s.", spoken(miss, 2))
	}

	scale := o.resultAxis(o.LeaveOneOut...)
	plot := &plot{Size: "square", X: scale, Y: scale}
	plot.X.Name, plot.Y.Name = "measured", "predicted from the other runs"
	plot.line("ideal", []float64{scale.Lower, scale.Upper}, []float64{scale.Lower, scale.Upper})
	plot.explain("ideal", "a perfect prediction")
	c.plotRuns(plot, runs, func(r *run) (x, y float64) { return o.result(r), predicted[r] })
	p.Plots, p.Beside = append(p.Plots, plot), true
	return p
}

func (o *outcome) caveats(miss float64) (notes []string) {
	switch fit := o.Fit; {
	case fit.NoiseUnclear:
		notes = append(notes, fmt.Sprintf("It is not yet clear how much two runs with the same settings differ: the noise may be anything from %s to %s. Repeating a run or two would settle that.",
			spoken(fit.NoiseLow, 2), spoken(fit.NoiseHigh, 2)))
	case o.NoiseSd != nil && fit.NoiseLow == fit.NoiseHigh:
		notes = append(notes, fmt.Sprintf("The noise of a single result is given as %s.", number(fit.NoiseSD, 2)))
	case fit.NoiseSD > miss/4 && fit.NoiseSD < 1.25*miss: // less is hard to tell from what the model has missed, and more is only rounding
		notes = append(notes, fmt.Sprintf("The noise of a single result is about %s. No model can predict much better than that.", spoken(fit.NoiseSD, 2)))
	}
	if len(o.doubted) > 0 {
		far := where(o.measured, func(r *run) bool { _, ok := o.doubted[r]; return ok })
		notes = append(notes, fmt.Sprintf("The model leaves out %s, as too far from the rest. Check for a slip, or repeat the run.",
			series(each(far, func(r *run) string { return fmt.Sprintf("%s (%s)", r, o.reading(o.result(r))) }))))
	}
	if len(o.IDs)+len(o.doubted) < len(o.measured) {
		notes = append(notes, fmt.Sprintf("To be quick, this page's model rests on %s of the %s. Draws and predictions are not affected.",
			comma(len(o.IDs)), count(len(o.measured), "result")))
	}
	return notes
}
