package table

import (
	"regexp"
	"strings"
)

// A State is what a word says of a run, in a cell for its result or in a column of statuses.
type State int

// Unknown is that of any other word.
const (
	Unknown State = iota
	Planned       // it has no result yet, and may not have started
	Done
	Running
	Stopped // it was ended early, so no more results will come
	Failed
)

// states has people's words, and those of Optuna, Ax, Ray Tune, Hyperopt, SMAC, Katib, MLflow and Weights & Biases, as nameKey spells them.
var states = func() map[string]State {
	all := map[string]State{}
	for state, words := range map[State]string{
		Planned: "pending,planned,tbd,tba,todo,to do,not run,not yet,not started,waiting,new,candidate,?",
		Done:    "done,complete,completed,finished,terminated,succeeded,success,ok",
		Running: "running,in progress,ongoing,started,queued,scheduled,submitted,staged,paused",
		Stopped: "pruned,stopped,early stopped,earlystopped,killed,aborted,abandoned,cancelled,canceled,interrupted,preempted,stale,lost",
		Failed: "fail,failed,failure,err,error,errored,crash,crashed,broken,diverged,timeout,timed out,memout,memoryout,oom," +
			"metricsunavailable,inf,infinity,∞",
	} {
		for word := range strings.SplitSeq(words, ",") {
			all[word] = state
		}
	}
	return all
}()

// aroundState matches a sign as in +inf, the name of a type as in TrialState.FAIL, and the end of a sentence.
var aroundState = regexp.MustCompile(`^([+−]|[a-z]+\.\b)|[.!]+$`)

// StateOf returns the state that a word names, in any letter case.
func StateOf(word string) State {
	if word == "" {
		return Unknown
	}
	return states[aroundState.ReplaceAllString(nameKey(word), "")]
}

func isFailure(text string) bool { return StateOf(text) >= Stopped }
