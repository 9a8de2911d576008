//go:build !(amd64 || arm64) || purego

package dd

func mulVector(_, _, _ []Float) int                     { return 0 }
func addScaledVector(_ []Float, _ Float, _ []Float) int { return 0 }
func dotVector(_, _ []Float) (Float, int)               { return Float{}, 0 }
func combineVector(_, _, _ []Float) int                 { return 0 }
