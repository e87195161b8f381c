package access_test

import (
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestAnACLCountsTowardTheSizeOfMetadata(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "limits: {metadata_bytes: 1024}\n")
	large := withACL("ALLOW " + strings.Repeat("n", 1024) + " READ")
	g.Put("/q", large).Want(413)
	g.Put("/q", withACL("ALLOW bob READ")).Want(201)
	g.Put("/q?metadata:cdmi_acl", large).Want(413)
	g.Get("/q?metadata:cdmi_acl").Want(200, "bob")
}
