// Package bridge lets the server call functions that package sampler does not export, since an exported name is
// a promise for good. The sampler sets these variables as it is initialized. They have no types, because this
// package cannot import the one that imports it.
package bridge

var (
	// NewSampler is sampler.New with a context first.
	NewSampler any
	// UpdateSpace is (*sampler.Sampler).UpdateSpace with a context after the receiver.
	UpdateSpace any
)
