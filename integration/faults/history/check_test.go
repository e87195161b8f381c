package history

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func op(kind Kind, first uint64, values string) Op {
	return Op{Client: "a", Kind: kind, Queue: "q", To: "other", First: first, Asked: 9, Values: strings.Fields(values), Outcome: Done}
}

func put(values string) Op                { return op(Enqueue, 0, values) }
func read(first uint64, values string) Op { return op(Read, first, values) }
func del(first uint64, values string) Op  { return op(Delete, first, values) }

func (op Op) was(outcome Outcome) Op { op.Outcome = outcome; return op }
func (op Op) by(client string) Op    { op.Client = client; return op }
func (op Op) inOther() Op            { op.Queue = "other"; return op }

// slow makes an operation last through the next two.
func (op Op) slow() Op { op.Return = 25; return op }

func TestCheck(t *testing.T) {
	for name, c := range map[string]struct {
		breaks Rule
		ops    []Op
	}{
		"in order":                {"", []Op{put("x y"), read(0, "x y"), del(0, "x"), read(1, "y"), del(1, "y"), read(0, "")}},
		"writers side by side":    {"", []Op{put("x").slow(), put("y").by("b"), read(0, "y x"), del(0, "y x")}},
		"unknown and not stored":  {"", []Op{put("x").was(Unknown), put("y"), read(0, "y"), del(0, "y")}},
		"unknown and stored late": {"", []Op{put("x").was(Unknown), put("y"), read(0, "y"), read(0, "y x"), del(0, "y x")}},
		"unknown delete":          {"", []Op{put("x"), read(0, "x"), del(0, "x").was(Unknown), read(0, "x"), read(0, "")}},
		"delete cut short":        {"", []Op{put("x y"), read(0, "x y"), del(0, "x y").was(Unknown), read(1, "y"), del(1, "y")}},
		"moved and completed":     {"", []Op{put("x"), read(0, "x"), op(Move, 0, "x"), op(Lock, 0, "x").inOther(), op(Complete, 0, "x").inOther()}},

		"never read":           {NoLoss, []Op{put("x"), read(0, "")}},
		"read and then gone":   {NoLoss, []Op{put("x").was(Unknown), read(0, "x"), del(0, "x").was(Unchanged), read(0, "")}},
		"moved to nowhere":     {NoLoss, []Op{put("x"), read(0, "x"), op(Move, 0, "x"), read(0, "").inOther()}},
		"back after a delete":  {StaysDeleted, []Op{put("x"), read(0, "x"), del(0, "x"), read(0, "x")}},
		"back after a move":    {StaysDeleted, []Op{put("x"), read(0, "x"), op(Move, 0, "x"), read(0, "x")}},
		"back after a lock":    {StaysDeleted, []Op{put("x"), op(Lock, 0, "x"), op(Complete, 0, "x"), op(Lock, 0, "x")}},
		"key stored twice":     {NoDuplicate, []Op{put("x"), read(0, "x x"), del(0, "x x")}},
		"completed twice":      {NoDuplicate, []Op{put("x"), op(Lock, 0, "x"), op(Lock, 0, "x"), op(Complete, 0, "x"), op(Complete, 0, "x")}},
		"refused but stored":   {NoPhantom, []Op{put("x").was(Unchanged), read(0, "x"), del(0, "x")}},
		"requests swapped":     {WriterOrder, []Op{put("x"), put("y"), read(0, "y x"), del(0, "y x")}},
		"batch reversed":       {WriterOrder, []Op{put("x y"), read(0, "y x"), del(0, "y x")}},
		"designator reused":    {OneValue, []Op{put("x"), read(0, "x"), del(0, "x"), put("y"), read(0, "y"), del(0, "y")}},
		"half a batch":         {WholeRequests, []Op{put("x y").was(Unknown), read(0, "x"), del(0, "x")}},
		"half a move":          {WholeRequests, []Op{put("x y"), read(0, "x y"), op(Move, 0, "x y"), read(0, "x").inOther(), del(0, "x").inOther()}},
		"stale read":           {Linearizable, []Op{put("x"), read(0, ""), read(0, "x"), del(0, "x")}},
		"gone and back":        {Linearizable, []Op{put("x"), read(0, "x"), del(0, "x").was(Unknown), read(0, ""), read(0, "x"), del(0, "x")}},
		"writers swapped":      {Linearizable, []Op{put("x"), put("y").by("b"), read(0, "y x"), del(0, "y x")}},
		"designator passed by": {Linearizable, []Op{put("x"), read(1, "x"), del(1, "x")}},
	} {
		t.Run(name, func(t *testing.T) {
			for i := range c.ops {
				c.ops[i].Call = time.Duration(10 * i)
				c.ops[i].Return += c.ops[i].Call + 1
			}
			got := Check(c.ops)
			found := slices.ContainsFunc(got, func(v Violation) bool { return v.Rule == c.breaks })
			if c.breaks == "" && len(got) > 0 || c.breaks != "" && !found {
				t.Fatalf("got %v, want a breach of %q", got, c.breaks)
			}
		})
	}
}
