//go:build !windows

package statedir

// makePrivate has nothing to add to the folder's mode.
func makePrivate(string) error { return nil }

func servedFolder() string { return "" }
