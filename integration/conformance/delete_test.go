package conformance_test

import (
	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var deleteChecks = []check{
	{"a queue is deleted with its values", "queue/cdmi_delete_queue", func(f *fixture) {
		old := f.queue("/q", "a")
		f.Delete("/q").Want(204)
		f.refused(f.Delete("/q"), 404, "does not exist")
		if f.queue("/q").ID == old.ID {
			f.t.Fatal("a new queue has the ID of a deleted one")
		}
		f.WantQueue("/q", "")
	}},
	{"designators rise from 0 and are not used again", "", func(f *fixture) {
		f.queue("/q")
		for _, want := range []string{"0-0", "0-1", "0-2"} {
			f.Enqueue("/q", "v")
			f.same("queueValues", f.QueueValues("/q"), want)
		}
		for _, want := range []string{"1-2", "2-2", "", ""} {
			f.Delete("/q?value").Want(204)
			f.same("queueValues", f.QueueValues("/q"), want)
		}
		f.Enqueue("/q", "w")
		f.WantQueue("/q", "3-3", "w")
	}},
	{"values are deleted by count and by range", "", func(f *fixture) {
		f.queue("/q", rig.Numbered(0, 25)...)
		f.Delete("/q?values:10").Want(204)
		f.refused(f.Delete("/q?values:11-19"), 400, "oldest")
		for _, query := range []string{"values:10-19", "values:10-19", "values=0-3", "values:0"} {
			f.Delete("/q?" + query).Want(204)
			f.WantQueue("/q", "20-24", rig.Numbered(20, 5)...)
		}
		f.Delete("/q?values=0-21").Want(204)
		f.same("queueValues", f.QueueValues("/q"), "22-24")
		f.Delete("/q?values:22-99999999999999999999999").Want(204)
		f.Delete("/q?values:70-80").Want(204)
		f.Enqueue("/q", "a", "b")
		f.WantQueue("/q", "25-26", "a", "b")
		f.Delete("/q?values=99").Want(204)
		f.WantQueue("/q", "")
	}},
	{"a slip in a delete's query deletes nothing", "", func(f *fixture) {
		f.queue("/q", "a")
		for _, query := range []string{
			"", ";", "&", "Value", "values", "values:", "value:1", "value=", "value;", "values:-1", "values:1-0", "values:0-",
			"values:+1", "values:1;values:1", "values:1.0", "metadata", "%", "%20",
		} {
			f.refused(f.Delete("/q?"+query), 400, "")
		}
		f.refused(f.Delete("/?value"), 400, "nothing was deleted")
		f.refused(f.Delete("/q/"), 404, "not a container")
		f.refused(f.Delete("//"), 400, "empty name")
		f.WantQueue("/q", "0-0", "a")
	}},
}
