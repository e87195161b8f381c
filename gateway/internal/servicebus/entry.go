package servicebus

import (
	"encoding/xml"
	"slices"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const (
	atomSpace   = "http://www.w3.org/2005/Atom"
	policySpace = "http://schemas.microsoft.com/ws/2007/08/connect"
	// laterPolicySpace took the place of policySpace in later releases of the SDK.
	laterPolicySpace = "http://schemas.microsoft.com/netservices/2009/05/servicebus/connect"
)

var errNoPolicy = web.BadRequest("the body must be an entry in the namespace %s, with a QueuePolicy in the namespace %s", atomSpace, policySpace)

// notEnforced is the protocol's other policy elements, with what to do instead.
var notEnforced = map[string]string{
	"Authorization":        "the queue's cdmi_acl says who may send and receive",
	"TransportProtection":  "the configuration says whether the gateway serves TLS",
	"MaxConcurrentReaders": "any number of readers may wait",
}

// parseEntry reads the policy in an Atom entry. base is the gateway's URL.
func parseEntry(body []byte, base string) (mapping.Policy, error) {
	entry, err := parseXML(body)
	if err != nil {
		return mapping.Policy{}, err
	}
	if entry.name != (xml.Name{Space: atomSpace, Local: "entry"}) {
		return mapping.Policy{}, errNoPolicy
	}
	var policies []*element
	for _, child := range entry.children {
		if child.name == (xml.Name{Space: atomSpace, Local: "content"}) {
			policies = append(policies, child.children...)
		} else {
			policies = append(policies, child)
		}
	}
	policies = slices.DeleteFunc(policies, func(e *element) bool { return e.name.Local != "QueuePolicy" })
	switch {
	case len(policies) == 0:
		return mapping.Policy{}, errNoPolicy
	case len(policies) > 1:
		return mapping.Policy{}, web.BadRequest("the entry has more than one QueuePolicy")
	case policies[0].name.Space != policySpace && policies[0].name.Space != laterPolicySpace:
		return mapping.Policy{}, web.BadRequest("the QueuePolicy must be in the namespace %s", policySpace)
	case policies[0].value() != "":
		return mapping.Policy{}, web.BadRequest("the QueuePolicy has text outside its elements")
	}
	return policyOf(policies[0], base)
}

func policyOf(policy *element, base string) (p mapping.Policy, err error) {
	fields := fieldsOf(&p, base)
	seen := map[string]bool{}
	for _, e := range policy.children {
		name := e.name.Local
		i := slices.IndexFunc(fields, func(f field) bool { return f.name == name })
		switch {
		case e.null:
			continue
		case notEnforced[name] != "":
			return p, web.BadRequest("the gateway does not enforce the policy's %s, so leave it out; %s", name, notEnforced[name])
		case i < 0 || e.name.Space != policy.name.Space:
			return p, web.BadRequest("a QueuePolicy has no element %s in the namespace %s", web.Quote(name), web.Quote(e.name.Space))
		case seen[name]:
			return p, web.BadRequest("the policy has %s more than once", name)
		}
		seen[name] = true
		// .NET writes an endpoint as a WS-Addressing reference.
		if name == "PoisonMessageDrop" && len(e.children) == 1 && e.children[0].name.Local == "Address" {
			e = e.children[0]
		}
		if len(e.children) > 0 || !fields[i].parse(e.value()) {
			return p, web.BadRequest("the policy's %s must be %s, not %s", name, fields[i].form, web.Quote(e.value()))
		}
	}
	return p, nil
}
