package cdmi

import (
	"slices"
	"strconv"
)

// capabilities map names to "true" or to a number.
type capabilities map[string]string

func able(lists ...[]string) capabilities {
	c := capabilities{}
	for _, name := range slices.Concat(lists...) {
		c[name] = "true"
	}
	return c
}

func when(condition bool, names ...string) []string {
	if !condition {
		return nil
	}
	return names
}

// capabilityTree lists what works in this configuration, and nothing else.
func (h *Handler) capabilityTree() tree {
	guarded := h.config.Authenticates()
	system := able([]string{
		"cdmi_domains", "cdmi_dataobjects", "cdmi_queues", "cdmi_references", "cdmi_serialization_json",
		"cdmi_multipart_mime", "cdmi_object_access_by_ID", "cdmi_object_copy_from_local",
		"cdmi_object_move_from_local", "cdmi_object_move_from_ID", "cdmi_object_move_to_ID",
		"cdmi_post_dataobject_by_ID", "cdmi_post_queue_by_ID", "cdmi_create_reference_by_ID",
		"cdmi_copy_dataobject_by_ID", "cdmi_copy_queue_by_ID", "cdmi_copy_dataobject_from_queue",
		"cdmi_serialize_dataobject_to_ID", "cdmi_serialize_queue_to_ID",
		"cdmi_deserialize_dataobject_by_ID", "cdmi_deserialize_queue_by_ID",
	},
		when(guarded, "cdmi_security_access_control"),
		when(len(h.config.Remotes) > 0, "cdmi_object_copy_from_remote", "cdmi_object_move_from_remote"),
		when(slices.Contains(h.config.CDMI.Versions, "2.0"), "cdmi_valuetransferencoding_json"),
	)
	limits := h.service.Limits()
	system["cdmi_metadata_maxitems"] = strconv.Itoa(limits.MetadataItems)
	system["cdmi_metadata_maxtotalsize"] = strconv.Itoa(limits.MetadataBytes)

	metadata := slices.Concat(
		[]string{"cdmi_read_metadata", "cdmi_modify_metadata", "cdmi_size", "cdmi_ctime", "cdmi_atime", "cdmi_mtime"},
		when(guarded, "cdmi_acl"),
	)
	var t tree
	h.grow(&t, capabilityType, capabilitiesRoot).capabilities = system
	h.grow(&t, capabilityType, capabilitiesRoot+"/container").capabilities = able(metadata, []string{
		"cdmi_list_children", "cdmi_list_children_range", "cdmi_create_container", "cdmi_move_container",
		"cdmi_delete_container", "cdmi_create_reference", "cdmi_create_value_range",
		"cdmi_create_queue", "cdmi_post_queue", "cdmi_copy_queue", "cdmi_move_queue",
		"cdmi_serialize_queue", "cdmi_deserialize_queue",
		"cdmi_create_dataobject", "cdmi_post_dataobject", "cdmi_copy_dataobject", "cdmi_move_dataobject",
		"cdmi_serialize_dataobject", "cdmi_deserialize_dataobject",
	})
	h.grow(&t, capabilityType, capabilitiesRoot+"/dataobject").capabilities = able(metadata, []string{
		"cdmi_read_value", "cdmi_read_value_range", "cdmi_modify_value", "cdmi_modify_value_range",
		"cdmi_modify_deserialize_dataobject", "cdmi_delete_dataobject",
	})
	h.grow(&t, capabilityType, capabilitiesRoot+"/domain").capabilities = able([]string{"cdmi_list_children", "cdmi_read_metadata"})
	h.grow(&t, capabilityType, capabilitiesRoot+"/queue").capabilities = able(metadata, []string{
		"cdmi_read_value", "cdmi_modify_value", "cdmi_modify_deserialize_queue", "cdmi_delete_queue",
		"cdmi_copy_queue", "cdmi_move_queue", "cdmi_reference_queue",
	})
	return t
}
