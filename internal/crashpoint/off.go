//go:build !crashpoints

// Package crashpoint lets the fault tests stop the gateway between any two of its
// writes. It does nothing unless the binary is built with the tag "crashpoints".
package crashpoint

// Pass marks the moment after the named write to the index or to a broker.
func Pass(string) {}
