package queue

import (
	"slices"
	"testing"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

func TestReadingAheadBringsNoValueBack(t *testing.T) {
	remove := func(set ...spans.Span) func(*testing.T, *bench) {
		return func(t *testing.T, b *bench) {
			must(0, b.a.local.do(t.Context(), func() error { return b.a.local.remove(set) }))
		}
	}
	for name, c := range map[string]struct {
		between func(*testing.T, *bench)
		want    []string
		spared  bool
	}{
		"the oldest are deleted": {remove(spans.Span{Hi: 2}), []string{"b", "c", "d"}, true},
		"an inner one is":        {remove(spans.One(2)), []string{"v", "a", "c", "d"}, false},
		"the newest is":          {remove(spans.One(4)), []string{"v", "a", "b", "c"}, false},
		"the stream is made again": {func(t *testing.T, b *bench) {
			driver, ref := b.Backends["log"], b.a.local.Summary().Place.Ref()
			must(0, driver.Delete(t.Context(), ref.Queue))
			must(0, driver.Create(t.Context(), ref.Queue))
			must(must(driver.Open(t.Context(), ref)).Publish(t.Context(), messagesOf("new")))
		}, []string{"new"}, false},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			q := b.a.local
			must(0, q.Enqueue(t.Context(), messagesOf("a", "b", "c", "d"), nil))
			must(0, q.do(t.Context(), func() error {
				r, s := &reading{count: 1}, q.st.tail().store.(*logStore)
				must(0, s.read(r, everything))
				s.readAheadDuring(r.values, func() {})
				return nil
			}))
			c.between(t, b)

			before := b.reads
			values, _, err := q.Peek(t.Context(), Step(everything))
			var got []string
			for _, v := range must(values, err) {
				got = append(got, string(v.Body))
			}
			if spared := b.reads == before; !slices.Equal(got, c.want) || spared != c.spared {
				t.Errorf("got %q after %d reads of the broker, want %q", got, b.reads-before, c.want)
			}
		})
	}
}

func messagesOf(bodies ...string) (messages []adapters.Message) {
	for _, body := range bodies {
		messages = append(messages, adapters.Message{Body: []byte(body)})
	}
	return messages
}
