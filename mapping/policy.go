package mapping

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/mapping/internal/acl"
	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/queue"
)

// Policy is a queue's own limits, stored as its metadata item cdmigw_policy under
// the names that the Service Bus protocol gives them. A zero field sets no limit.
type Policy struct {
	// ExpirationInstant is when the queue is deleted.
	ExpirationInstant time.Time `json:",omitzero"`
	MaxMessageSize    uint64    `json:",omitzero,string"`
	MaxQueueLength    uint64    `json:",omitzero,string"`
	// MaxQueueCapacity is in bytes.
	MaxQueueCapacity uint64   `json:",omitzero,string"`
	MaxMessageAge    Duration `json:",omitzero"`
	// EnqueueTimeout is how long an enqueue waits for room before Overflow applies.
	EnqueueTimeout Duration `json:",omitzero"`
	// Overflow is RejectIncomingMessage, which is the default,
	// DiscardIncomingMessage or DiscardExistingMessage.
	Overflow string `json:",omitzero"`
	// MaxDequeueRetries, unless nil, is how often a value whose lock ended without
	// completing it is offered again. It then moves to the queue at the path
	// PoisonMessageDrop, or is dropped if there is none.
	MaxDequeueRetries *uint16 `json:",omitzero,string"`
	PoisonMessageDrop string  `json:",omitzero"`
	// Discoverability is who sees the queue in its container's feed: Managers, which
	// is the default, ManagersListeners, ManagersListenersSenders or Public.
	Discoverability string `json:",omitzero"`
}

// maxEnqueueTimeout keeps a waiting enqueue within what proxies allow.
const maxEnqueueTimeout = Duration(time.Minute)

// overflowRules is in the order of queue.Overflow.
var (
	overflowRules = []string{"RejectIncomingMessage", "DiscardIncomingMessage", "DiscardExistingMessage"}
	audiences     = []string{"Managers", "ManagersListeners", "ManagersListenersSenders", "Public"}
)

// Change returns the update that gives a queue this policy.
func (p Policy) Change() (Change, error) {
	value, err := json.Marshal(p)
	if err != nil {
		return Change{}, fault.New(Invalid, "the policy cannot be stored: %v", err)
	}
	return Change{Metadata: Items{policyItem: value}, Only: []string{policyItem}}, nil
}

// MakeQueue creates a queue with a policy, and the containers that lead to it. A
// name or a policy that is refused leaves no container behind.
func (s *Service) MakeQueue(ctx context.Context, who Principal, names []string, p Policy) (Object, error) {
	change, err := p.Change()
	if err == nil {
		err = s.checkNewQueue(who, names, change.Metadata)
	}
	if err != nil {
		return Object{}, err
	}
	parent, name := names[:len(names)-1], names[len(names)-1]
	if err := s.MakeContainers(ctx, who, parent); err != nil {
		return Object{}, err
	}
	return s.Create(ctx, who, Location{&Path{Names: parent}, name}, Spec{Kind: Queue, Change: change})
}

func (s *Service) checkNewQueue(who Principal, names []string, metadata Items) error {
	if len(names) == 0 || len(names) > s.options.Limits.Depth {
		return fault.New(Invalid, "a queue's path has from 1 to %d names", s.options.Limits.Depth)
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	empty := &node{record: &record{}}
	for _, name := range names {
		if err := s.checkName(empty, name); err != nil {
			return err
		}
	}
	return s.checkPolicy(who, nil, &record{Kind: Queue, Metadata: metadata}, acl.Verdict{Granted: acl.All})
}

func parsePolicy(value jsontext.Value) (Policy, error) {
	var p Policy
	if value == nil {
		return p, nil
	}
	var problem string
	switch err := json.Unmarshal(value, &p, json.RejectUnknownMembers(true)); {
	case err != nil:
		problem = `must be an object of strings, such as {"MaxQueueLength": "1000", "MaxMessageAge": "PT10M"}`
		if where, ok := errors.AsType[*json.SemanticError](err); ok && where.JSONPointer != "" {
			problem = "has a wrong or unknown " + quote(where.JSONPointer.LastToken()) + "; it " + problem
		}
	case p.Overflow != "" && !slices.Contains(overflowRules, p.Overflow):
		problem = "has an Overflow that is not one of " + strings.Join(overflowRules, ", ")
	case p.Discoverability != "" && !slices.Contains(audiences, p.Discoverability):
		problem = "has a Discoverability that is not one of " + strings.Join(audiences, ", ")
	case p.MaxMessageAge < 0:
		problem = "has a negative MaxMessageAge"
	case p.EnqueueTimeout < 0 || p.EnqueueTimeout > maxEnqueueTimeout:
		problem = "has an EnqueueTimeout that is not between 0 and 60 seconds"
	case p.PoisonMessageDrop != "" && p.MaxDequeueRetries == nil:
		problem = "has a PoisonMessageDrop without MaxDequeueRetries"
	default:
		return p, nil
	}
	return Policy{}, fault.New(Invalid, "the policy %s", problem)
}

// checkPolicy vets a new policy in r. The caller needs the rights to do by hand
// what the policy would do.
func (s *Service) checkPolicy(who Principal, n *node, r *record, v acl.Verdict) error {
	p, err := parsePolicy(r.Metadata[policyItem])
	if r.Poison = ""; err != nil || p == (Policy{}) {
		return err
	}
	drops := p.MaxMessageAge > 0 || p.MaxDequeueRetries != nil || slices.Index(overflowRules, p.Overflow) > 0
	switch expires := !p.ExpirationInstant.IsZero(); {
	case r.Kind != Queue:
		return fault.New(Invalid, "only a queue can have a policy")
	case expires && r.Origin != nil:
		return fault.New(Conflict, "an exposed queue cannot have an ExpirationInstant; only the configuration can remove it")
	case expires && time.Until(p.ExpirationInstant) <= 0:
		return fault.New(Invalid, "the policy's ExpirationInstant is in the past")
	case expires && !v.Has(acl.Delete):
		return forbidden("set an expiry for")
	case drops && (!v.Has(acl.Read) || v.Granted&(acl.Write|acl.DeleteChild) == 0):
		return forbidden("set a policy that removes values from")
	case p.PoisonMessageDrop == "":
		return nil
	}
	poison, err := s.find(who, p.poisonPath())
	if err != nil || poison.queue == nil || poison == n || !s.rights(who, poison).Enqueue {
		return fault.New(Invalid, "the policy's PoisonMessageDrop, %s, must be the path of another queue that you may enqueue to",
			quote(p.PoisonMessageDrop))
	}
	r.Poison = poison.id
	return nil
}

func (p Policy) poisonPath() Path {
	return Path{Names: strings.Split(strings.Trim(p.PoisonMessageDrop, "/"), "/")}
}

// poisonReplaced reports whether the poison queue in r was deleted, and another queue
// has its path.
func (s *Service) poisonReplaced(who Principal, r *record) bool {
	if r.Poison == "" || s.nodes[r.Poison] != nil {
		return false
	}
	p, _ := parsePolicy(r.Metadata[policyItem])
	heir, err := s.find(who, p.poisonPath())
	return err == nil && heir.queue != nil
}

// applyPolicy puts a stored policy in force. The caller holds s.mu.
func (s *Service) applyPolicy(n *node, value jsontext.Value) {
	if n.queue == nil || value == nil && n.policy == (Policy{}) {
		return
	}
	n.policy, _ = parsePolicy(value)
	n.queue.SetPolicy(s.queuePolicy(n.policy, n.record.Poison))
	if n.expiry != nil {
		n.expiry.Stop()
	}
	if at := n.policy.ExpirationInstant; !at.IsZero() {
		n.expiry = time.AfterFunc(time.Until(at), func() {
			s.retry("remove the expired queue "+n.id, func(ctx context.Context) error { return s.expire(ctx, n, at) })
		})
	}
}

func (s *Service) queuePolicy(p Policy, poisonID string) queue.Policy {
	policy := queue.Policy{
		MaxValueBytes: p.MaxMessageSize, MaxLength: p.MaxQueueLength, MaxBytes: p.MaxQueueCapacity,
		MaxAge: time.Duration(p.MaxMessageAge), EnqueueTimeout: time.Duration(p.EnqueueTimeout),
		Overflow: queue.Overflow(max(0, slices.Index(overflowRules, p.Overflow))),
	}
	if p.MaxDequeueRetries != nil {
		policy.MaxAttempts = int(*p.MaxDequeueRetries) + 1
	}
	if poisonID != "" {
		policy.Poison = func() (*queue.Handle, error) {
			poison, err := s.use(operator, poisonID, Queue, "", nil)
			if err != nil {
				return nil, err
			}
			return poison.queue, nil
		}
	}
	return policy
}

func (s *Service) expire(ctx context.Context, n *node, at time.Time) error {
	n.busy.Lock()
	defer n.busy.Unlock()
	err := s.doom(ctx, n, func() error {
		if !n.policy.ExpirationInstant.Equal(at) {
			// It was renewed meanwhile.
			return errGone
		}
		return nil
	})
	if fault.Is(err, NotFound) {
		return nil
	}
	return err
}
