package history

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"
)

// Rule is a promise that a history can break.
type Rule string

// The rules.
const (
	NoLoss        Rule = "no accepted value is lost"
	StaysDeleted  Rule = "no deleted value comes back"
	NoDuplicate   Rule = "no value is stored twice"
	NoPhantom     Rule = "no value appears that was refused or never sent"
	WriterOrder   Rule = "each writer's order is kept"
	OneValue      Rule = "a designator names one value"
	WholeRequests Rule = "batches and moves are whole"
	Linearizable  Rule = "CDMI operations are linearizable"
)

// Violation is one breach of a rule.
type Violation struct {
	Rule   Rule
	Detail string
}

// fate is what a history shows of one value in one queue.
type fate struct {
	// sent is the request that brought it.
	sent *Op
	// seen is the read or lock that ended first among those that showed it.
	seen       *Op
	designator uint64
	numbered   bool
	// removed is the first removal that was done, and doubted one that may have been.
	removed, doubted *Op
}

// queue is one queue's share of a history.
type queue struct {
	name       string
	ops        []Op
	fates      map[string]*fate
	violations []Violation
}

// Check returns the breaches in a history.
func Check(ops []Op) []Violation {
	shares := make(map[string][]Op)
	for _, op := range ops {
		if op.Kind == Move {
			arrival := op
			op.Kind, arrival.Kind = Delete, Enqueue
			shares[op.To] = append(shares[op.To], arrival)
		}
		shares[op.Queue] = append(shares[op.Queue], op)
	}
	var violations []Violation
	for _, name := range slices.Sorted(maps.Keys(shares)) {
		q := &queue{name: name, ops: shares[name], fates: make(map[string]*fate)}
		slices.SortStableFunc(q.ops, func(a, b Op) int { return cmp.Compare(a.Return, b.Return) })
		q.trace()
		q.checkFates()
		q.checkEnqueues()
		// Locks show no designators, and the search presumes the other rules.
		if len(q.violations) == 0 && !slices.ContainsFunc(q.ops, func(op Op) bool { return op.Kind == Lock }) {
			q.checkLinearizable()
		}
		violations = append(violations, q.violations...)
	}
	return violations
}

func (q *queue) breach(rule Rule, format string, args ...any) {
	q.violations = append(q.violations, Violation{rule, q.name + ": " + fmt.Sprintf(format, args...)})
}

// trace follows each value through the history.
func (q *queue) trace() {
	named := make(map[uint64]string)
	for i := range q.ops {
		op := &q.ops[i]
		if op.Outcome == Unchanged {
			continue
		}
		for position, value := range op.Values {
			f := cmp.Or(q.fates[value], new(fate))
			q.fates[value] = f
			switch op.Kind {
			case Enqueue:
				f.sent = op
			case Read, Lock:
				if f.seen = cmp.Or(f.seen, op); f.removed != nil && f.removed.Return < op.Call {
					q.breach(StaysDeleted, "%s is in %v after %v", value, op, f.removed)
				}
			default:
				q.noteRemoval(f, op)
			}
			if op.Kind == Read {
				designator := op.First + uint64(position)
				if other, ok := named[designator]; ok && other != value {
					q.breach(OneValue, "%d was %s, and is %s in %v", designator, other, value, op)
				}
				if f.numbered && f.designator != designator {
					q.breach(NoDuplicate, "%s was %d, and is %d in %v", value, f.designator, designator, op)
				}
				named[designator], f.designator, f.numbered = value, designator, true
			}
		}
	}
}

func (q *queue) noteRemoval(f *fate, op *Op) {
	switch {
	case op.Outcome == Unknown:
		f.doubted = op
	case f.removed == nil:
		f.removed = op
	case op.Kind == Complete:
		q.breach(NoDuplicate, "%v follows %v", op, f.removed)
	}
}

func (q *queue) checkFates() {
	for _, value := range slices.Sorted(maps.Keys(q.fates)) {
		switch f := q.fates[value]; {
		case f.sent == nil:
			q.breach(NoPhantom, "%s is in %v", value, f.seen)
		case f.removed != nil || f.doubted != nil:
		case f.sent.Outcome == Done || f.seen != nil:
			q.breach(NoLoss, "%s of %v was never removed, and was first seen in %v", value, f.sent, f.seen)
		}
	}
}

func (q *queue) checkEnqueues() {
	// newest is each writer's last value of a request that was done.
	newest := make(map[string]*fate)
	for _, op := range q.ops {
		if op.Kind != Enqueue || op.Outcome == Unchanged {
			continue
		}
		seen, before := 0, newest[op.Client]
		for _, value := range op.Values {
			f := q.fates[value]
			if f.seen != nil {
				seen++
			}
			if !f.numbered {
				continue
			}
			if before != nil && f.designator <= before.designator {
				q.breach(WriterOrder, "%s of %v is %d, ahead of %d from %v", value, op, f.designator, before.designator, before.sent)
			}
			before = f
		}
		if op.Outcome == Done {
			newest[op.Client] = before
		}
		if seen > 0 && seen < len(op.Values) {
			q.breach(WholeRequests, "%d values of %v arrived", seen, op)
		}
	}
}

// patience bounds the search for one queue's order of operations.
const patience = 5 * time.Minute
