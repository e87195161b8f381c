//go:build !linux

package faults_test

import (
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func fillableDisk(t *testing.T, _ *rig.Gateway) (fill, free func()) {
	t.Skip("filling a disk needs Linux")
	return nil, nil
}
