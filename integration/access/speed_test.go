package access_test

import (
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// BenchmarkEnqueue compares a gateway without users to one that checks a password
// and an inherited ACL.
func BenchmarkEnqueue(b *testing.B) {
	open, closed := rig.Start(b, ""), rig.Start(b, users(b, "root, admin: true", "ann"))
	for _, admin := range []*rig.Client{open.Client, as(b, closed, "root")} {
		admin.Put("/c/", withACL("ALLOW ann APPEND_DATA OBJECT_INHERIT,INHERIT_ONLY")).Want(201)
		admin.Create("/c/q")
	}
	for name, client := range map[string]*rig.Client{"anonymous": open.Client, "basic": as(b, closed, "ann")} {
		b.Run(name, func(b *testing.B) {
			b.SetParallelism(16)
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if r, err := client.Try("POST", "/c/q", value, "Content-Type: "+rig.QueueType); r.Status != 204 {
						b.Errorf("got %d and %v", r.Status, err)
						return
					}
				}
			})
		})
	}
}
