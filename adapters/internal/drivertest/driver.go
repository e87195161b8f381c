package drivertest

import (
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/cdmigw/cdmigw/adapters"
)

var driverCases = []testCase{
	{"CreateAgainKeepsMessages", createAgainKeepsMessages},
	{"DeleteRemovesTheQueue", deleteRemovesTheQueue},
	{"PublishToADeletedQueue", publishToADeletedQueue},
	{"ExtremeNames", extremeNames},
	{"List", list},
	{"InspectTakesNothing", inspectTakesNothing},
	{"TraitsMatchTheQueue", traitsMatchTheQueue},
	{"ConcurrentUse", concurrentUse},
}

func createAgainKeepsMessages(f *fixture) {
	q, m := f.open(), message("kept")
	f.publish(q, m)
	f.must(f.driver.Create(f.ctx, f.ref.Queue))
	f.wantOnly(q, m)
}

func deleteRemovesTheQueue(f *fixture) {
	q := f.open()
	f.publish(q, message("doomed"))
	f.must(f.close(q))
	f.must(f.driver.Delete(f.ctx, f.ref.Queue))
	f.must(f.driver.Delete(f.ctx, f.ref.Queue))
	for _, ref := range []adapters.Ref{
		f.ref, {Queue: f.ref.Queue, Foreign: true}, {Queue: f.ref.Queue, Foreign: true, Shared: true},
	} {
		_, err := f.driver.Open(f.ctx, ref)
		f.wantError("Open", err, adapters.ErrNoQueue)
		_, err = f.driver.Inspect(f.ctx, ref)
		f.wantError("Inspect", err, adapters.ErrNoQueue)
	}
}

func publishToADeletedQueue(f *fixture) {
	q := f.open()
	f.must(f.driver.Delete(f.ctx, f.ref.Queue))
	n, err := q.Publish(f.ctx, numbered(2))
	if n != 0 {
		f.Errorf("a deleted queue confirmed %d messages", n)
	}
	f.wantError("Publish", err, adapters.ErrNoQueue)
}

func extremeNames(f *fixture) {
	slug, unique := strings.Repeat("a-0z", 8), rand.Text()+"-0123456789A"
	var seen []string
	for _, parts := range [][2]string{{slug, unique + "A"}, {slug, unique + "B"}, {"", unique}, {"-", unique}} {
		f.ref.Queue = f.driver.QueueName(parts[0], parts[1])
		if slices.Contains(seen, f.ref.Queue) {
			f.Fatalf("two queues got the name %q", f.ref.Queue)
		}
		seen = append(seen, f.ref.Queue)
		f.must(f.driver.Create(f.ctx, f.ref.Queue))
		f.deleteLater(f.ref.Queue)
		f.wantOnly(f.open())
	}
}

func list(f *fixture) {
	unique := rand.Text()
	var want []string
	for _, last := range []string{"C", "A", "B"} {
		name := f.driver.QueueName("list", unique+last)
		f.must(f.driver.Create(f.ctx, name))
		f.deleteLater(name)
		want = append(want, name)
	}
	slices.Sort(want)
	prefix := want[0][:strings.Index(want[0], unique)+len(unique)]
	got, err := f.driver.List(f.ctx, prefix)
	if errors.Is(err, errors.ErrUnsupported) {
		return
	}
	if err != nil || !slices.Equal(got, want) {
		f.Errorf("List(%q) = %q, %v; want %q", prefix, got, err, want)
	}
	if got, err = f.driver.List(f.ctx, unique); err != nil || len(got) > 0 {
		f.Errorf("List of the middle of a name = %q, %v; want nothing", got, err)
	}
	if got, err = f.driver.List(f.ctx, ""); err != nil || !slices.Contains(got, f.ref.Queue) || !slices.IsSorted(got) {
		f.Errorf("List of all = %q, %v; want a sorted list with %q", got, err, f.ref.Queue)
	}
}

func inspectTakesNothing(f *fixture) {
	q, m := f.open(), message("kept")
	f.publish(q, m)
	for _, ref := range []adapters.Ref{{}, f.ref, {Queue: f.ref.Queue, Foreign: true, Shared: true}} {
		warnings, err := f.driver.Inspect(f.ctx, ref)
		if err != nil || slices.Contains(warnings, "") {
			f.Errorf("Inspect(%+v) = %q, %v", ref, warnings, err)
		}
	}
	f.wantOnly(q, m)
}

func traitsMatchTheQueue(f *fixture) {
	got, want := f.open().Traits(), f.driver.Traits()
	// An old server is known to lack atomic batches only once it has been asked.
	got.AtomicBatch = want.AtomicBatch
	if got != want {
		f.Errorf("the queue's traits are %+v and the driver's %+v", got, want)
	}
}

func concurrentUse(f *fixture) {
	messages := numbered(6)
	refs := make([]adapters.Ref, len(messages))
	var group errgroup.Group
	for i := range refs {
		refs[i].Queue = f.driver.QueueName("busy", rand.Text())
		f.deleteLater(refs[i].Queue)
		group.Go(func() error {
			if err := f.driver.Create(f.ctx, refs[i].Queue); err != nil {
				return err
			}
			q, err := f.driver.Open(f.ctx, refs[i])
			if err != nil {
				return err
			}
			_, err = q.Publish(f.ctx, messages[i:i+1])
			return errors.Join(err, q.Close())
		})
	}
	f.must(group.Wait())
	for i, ref := range refs {
		f.ref = ref
		f.wantOnly(f.open(), messages[i])
	}
}
