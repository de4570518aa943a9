//go:build !linux

package device

func checkRenderNodes() []Finding { return nil }
