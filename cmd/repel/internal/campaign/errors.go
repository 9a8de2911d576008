package campaign

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// A FlagError is bad input, blamed on the flag that brought it.
type FlagError struct {
	Flag string
	Err  error
}

func (e *FlagError) Error() string { return e.Flag + ": " + e.Err.Error() }

func (e *FlagError) Unwrap() error { return e.Err }

// BadFlag returns a *FlagError.
func BadFlag(flag, format string, args ...any) error {
	return &FlagError{flag, fmt.Errorf(format, args...)}
}

// LimitAdvice names the flag that raises one of the server's limits.
func LimitAdvice(limit string) string {
	return "see --max-" + strings.ReplaceAll(limit, "_", "-") + " of repel serve"
}

func quote(flag, argument string) string {
	return strings.TrimSpace(fmt.Sprintf("%s %q", flag, argument))
}

// Word quotes a user's text unless it is a plain word, so that it cannot break the line or steer the terminal.
func Word(text string) string {
	odd := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_-.", r)
	}
	if text == "" || strings.ContainsFunc(text, odd) {
		return strconv.Quote(text)
	}
	return text
}
