//go:build cgo && (linux || windows)

#include <stdlib.h>

#include "calls.h"

#define STEP(call) \
	do { \
		tv_status status = call; \
		if (status.function != NULL) return status; \
	} while (0)

// compute_family prefers a queue that does no graphics, so that the desktop need not wait behind it.
static uint32_t compute_family(VkPhysicalDevice device) {
	VkQueueFamilyProperties families[32];
	uint32_t count = 32, chosen = 0;
	tv.vkGetPhysicalDeviceQueueFamilyProperties(device, &count, families);
	for (uint32_t i = 0; i < count; i++) {
		if (!(families[i].queueFlags & VK_QUEUE_COMPUTE_BIT)) continue;
		if (!(families[i].queueFlags & VK_QUEUE_GRAPHICS_BIT)) return i;
		chosen = i;
	}
	return chosen;
}

static tv_status make_device(tv_context *c) {
	const tv_physical *p = c->physical;
	const char *extensions[TV_EXTENSION_COUNT];
	uint32_t count = 0, family = compute_family(p->handle);
	for (int e = 0; e < HAS_VK_EXT_PCI_BUS_INFO; e++) {
		if (p->has[e]) extensions[count++] = tv_extensions[e];
	}
	float priority = 0;
	VkDeviceQueueCreateInfo queue = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
		.queueFamilyIndex = family, .queueCount = 1, .pQueuePriorities = &priority};
	VkDeviceCreateInfo device = {VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, (void *)&p->features,
		.queueCreateInfoCount = 1, .pQueueCreateInfos = &queue, .enabledExtensionCount = count, .ppEnabledExtensionNames = extensions};
	VkDevice made;
	TRY(vkCreateDevice, p->handle, &device, NULL, &made);
	c->device = made;
	tv.vkGetDeviceQueue(c->device, family, 0, &c->queue);

	VkCommandPoolCreateInfo pool = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO,
		.flags = VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT, .queueFamilyIndex = family};
	TRY(vkCreateCommandPool, c->device, &pool, NULL, &c->pool);
	VkCommandBufferAllocateInfo commands = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, .commandPool = c->pool, .commandBufferCount = 1};
	TRY(vkAllocateCommandBuffers, c->device, &commands, &c->commands);
	TRY(vkCreateFence, c->device, &(VkFenceCreateInfo){VK_STRUCTURE_TYPE_FENCE_CREATE_INFO}, NULL, &c->fence);
	return TV_OK;
}

// memory_type finds memory that the host can read at speed, and failing that any that it shares with the device.
static int memory_type(VkPhysicalDevice device, uint32_t allowed) {
	const uint32_t shared = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT;
	const uint32_t wishes[] = {shared | VK_MEMORY_PROPERTY_HOST_CACHED_BIT, shared};
	VkPhysicalDeviceMemoryProperties memory;
	tv.vkGetPhysicalDeviceMemoryProperties(device, &memory);
	for (int w = 0; w < 2; w++) {
		for (uint32_t i = 0; i < memory.memoryTypeCount; i++) {
			if ((allowed >> i & 1) && (memory.memoryTypes[i].propertyFlags & wishes[w]) == wishes[w]) return i;
		}
	}
	return -1;
}

static tv_status make_buffer(tv_context *c, uint64_t size) {
	VkBufferCreateInfo buffer = {VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = size, .usage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT};
	TRY(vkCreateBuffer, c->device, &buffer, NULL, &c->buffer);
	VkMemoryRequirements needs;
	tv.vkGetBufferMemoryRequirements(c->device, c->buffer, &needs);
	int type = memory_type(c->physical->handle, needs.memoryTypeBits);
	if (type < 0) return (tv_status){"vkGetPhysicalDeviceMemoryProperties", VK_ERROR_FEATURE_NOT_PRESENT};
	VkMemoryAllocateInfo memory = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, .allocationSize = needs.size, .memoryTypeIndex = type};
	VkDeviceMemory made;
	TRY(vkAllocateMemory, c->device, &memory, NULL, &made);
	c->memory = made;
	TRY(vkBindBufferMemory, c->device, c->buffer, c->memory, 0);
	TRY(vkMapMemory, c->device, c->memory, 0, needs.size, 0, &c->mapped);
	return TV_OK;
}

static tv_status make_bindings(tv_context *c, const uint64_t sizes[TV_BINDINGS]) {
	VkDescriptorSetLayoutBinding bindings[TV_BINDINGS];
	for (uint32_t i = 0; i < TV_BINDINGS; i++) {
		bindings[i] = (VkDescriptorSetLayoutBinding){i, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, 1, VK_SHADER_STAGE_COMPUTE_BIT};
	}
	VkDescriptorSetLayoutCreateInfo set_layout = {VK_STRUCTURE_TYPE_DESCRIPTOR_SET_LAYOUT_CREATE_INFO,
		.bindingCount = TV_BINDINGS, .pBindings = bindings};
	TRY(vkCreateDescriptorSetLayout, c->device, &set_layout, NULL, &c->set_layout);
	VkPushConstantRange arguments = {VK_SHADER_STAGE_COMPUTE_BIT, 0, 4 * TV_ARGUMENTS};
	VkPipelineLayoutCreateInfo layout = {VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO,
		.setLayoutCount = 1, .pSetLayouts = &c->set_layout, .pushConstantRangeCount = 1, .pPushConstantRanges = &arguments};
	TRY(vkCreatePipelineLayout, c->device, &layout, NULL, &c->layout);

	VkDescriptorPoolSize room = {VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, TV_BINDINGS};
	VkDescriptorPoolCreateInfo pool = {VK_STRUCTURE_TYPE_DESCRIPTOR_POOL_CREATE_INFO, .maxSets = 1, .poolSizeCount = 1, .pPoolSizes = &room};
	TRY(vkCreateDescriptorPool, c->device, &pool, NULL, &c->descriptors);
	VkDescriptorSetAllocateInfo set = {VK_STRUCTURE_TYPE_DESCRIPTOR_SET_ALLOCATE_INFO,
		.descriptorPool = c->descriptors, .descriptorSetCount = 1, .pSetLayouts = &c->set_layout};
	TRY(vkAllocateDescriptorSets, c->device, &set, &c->set);
	uint64_t offset = 0;
	for (uint32_t i = 0; i < TV_BINDINGS; offset += sizes[i++]) {
		VkDescriptorBufferInfo part = {c->buffer, offset, sizes[i]};
		VkWriteDescriptorSet write = {VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET, .dstSet = c->set, .dstBinding = i,
			.descriptorCount = 1, .descriptorType = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, .pBufferInfo = &part};
		tv.vkUpdateDescriptorSets(c->device, 1, &write, 0, NULL);
	}
	return TV_OK;
}

tv_status tv_open(tv_context *c, const tv_physical *p, const uint64_t sizes[TV_BINDINGS]) {
	uint64_t total = 0;
	for (int i = 0; i < TV_BINDINGS; i++) total += sizes[i];
	c->physical = p;
	STEP(make_device(c));
	STEP(make_buffer(c, total));
	return make_bindings(c, sizes);
}

void tv_close(tv_context *c) {
	if (c->device == NULL) return;
	tv.vkDestroyFence(c->device, c->fence, NULL);
	tv.vkDestroyCommandPool(c->device, c->pool, NULL);
	tv.vkDestroyDescriptorPool(c->device, c->descriptors, NULL);
	tv.vkDestroyPipelineLayout(c->device, c->layout, NULL);
	tv.vkDestroyDescriptorSetLayout(c->device, c->set_layout, NULL);
	tv.vkDestroyBuffer(c->device, c->buffer, NULL);
	tv.vkFreeMemory(c->device, c->memory, NULL);
	tv.vkDestroyDevice(c->device, NULL);
}

static int gives_texts(const tv_context *c) {
	return c->physical->executable.pipelineExecutableInfo && tv.vkGetPipelineExecutablePropertiesKHR != NULL &&
		tv.vkGetPipelineExecutableInternalRepresentationsKHR != NULL;
}

tv_status tv_compile(tv_context *c, tv_program *p, const uint32_t *code, size_t size, const uint32_t *constants, uint32_t count,
	uint32_t subgroup_size) {
	VkShaderModuleCreateInfo source = {VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO, .codeSize = size, .pCode = code};
	VkShaderModule module;
	TRY(vkCreateShaderModule, c->device, &source, NULL, &module);

	VkSpecializationMapEntry entries[TV_MAX_CONSTANTS];
	for (uint32_t i = 0; i < count; i++) entries[i] = (VkSpecializationMapEntry){i, 4 * i, 4};
	VkSpecializationInfo specialization = {count, entries, 4 * count, constants};
	VkPipelineShaderStageRequiredSubgroupSizeCreateInfo pin = {
		VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_REQUIRED_SUBGROUP_SIZE_CREATE_INFO, .requiredSubgroupSize = subgroup_size};
	int can_pin = c->physical->sizes.requiredSubgroupSizeStages & VK_SHADER_STAGE_COMPUTE_BIT; // or else there is one size
	VkComputePipelineCreateInfo pipeline = {VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO,
		.flags = gives_texts(c) ? VK_PIPELINE_CREATE_CAPTURE_INTERNAL_REPRESENTATIONS_BIT_KHR : 0,
		.stage = {VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO, can_pin ? &pin : NULL,
			VK_PIPELINE_SHADER_STAGE_CREATE_REQUIRE_FULL_SUBGROUPS_BIT, VK_SHADER_STAGE_COMPUTE_BIT, module, "main", &specialization},
		.layout = c->layout, .basePipelineIndex = -1};
	VkResult result = tv.vkCreateComputePipelines(c->device, 0, 1, &pipeline, NULL, &p->pipeline);
	tv.vkDestroyShaderModule(c->device, module, NULL);
	return result == VK_SUCCESS ? TV_OK : (tv_status){"vkCreateComputePipelines", result};
}

// A compute pipeline has one executable. The driver is asked for the number of its texts, their sizes, and then them.
tv_status tv_read_texts(tv_context *c, tv_program *p) {
	if (!gives_texts(c)) return TV_OK;
	uint32_t count = 0;
	VkPipelineInfoKHR pipeline = {VK_STRUCTURE_TYPE_PIPELINE_INFO_KHR, .pipeline = p->pipeline};
	TRY(vkGetPipelineExecutablePropertiesKHR, c->device, &pipeline, &count, NULL);
	if (count == 0) return TV_OK;
	VkPipelineExecutableInfoKHR executable = {VK_STRUCTURE_TYPE_PIPELINE_EXECUTABLE_INFO_KHR, .pipeline = p->pipeline};
	TRY(vkGetPipelineExecutableInternalRepresentationsKHR, c->device, &executable, &count, NULL);
	if (count == 0) return TV_OK;
	if (count > TV_MAX_TEXTS) count = TV_MAX_TEXTS;
	for (uint32_t i = 0; i < count; i++) p->texts[i].sType = VK_STRUCTURE_TYPE_PIPELINE_EXECUTABLE_INTERNAL_REPRESENTATION_KHR;
	TRY(vkGetPipelineExecutableInternalRepresentationsKHR, c->device, &executable, &count, p->texts);
	for (uint32_t i = 0; i < count; i++) p->texts[i].pData = calloc(p->texts[i].dataSize + 1, 1);
	TRY(vkGetPipelineExecutableInternalRepresentationsKHR, c->device, &executable, &count, p->texts);
	p->text_count = count;
	return TV_OK;
}

void tv_release(tv_context *c, tv_program *p) {
	for (int i = 0; i < TV_MAX_TEXTS; i++) free(p->texts[i].pData);
	tv.vkDestroyPipeline(c->device, p->pipeline, NULL);
}

tv_status tv_record(tv_context *c, const tv_program *p, uint32_t groups, const uint32_t arguments[TV_ARGUMENTS]) {
	VkCommandBufferBeginInfo begin = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO, .flags = VK_COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT};
	TRY(vkBeginCommandBuffer, c->commands, &begin);
	tv.vkCmdBindPipeline(c->commands, VK_PIPELINE_BIND_POINT_COMPUTE, p->pipeline);
	tv.vkCmdBindDescriptorSets(c->commands, VK_PIPELINE_BIND_POINT_COMPUTE, c->layout, 0, 1, &c->set, 0, NULL);
	tv.vkCmdPushConstants(c->commands, c->layout, VK_SHADER_STAGE_COMPUTE_BIT, 0, 4 * TV_ARGUMENTS, arguments);
	tv.vkCmdDispatch(c->commands, groups, 1, 1);
	VkMemoryBarrier to_host = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_SHADER_WRITE_BIT, VK_ACCESS_HOST_READ_BIT};
	tv.vkCmdPipelineBarrier(c->commands, VK_PIPELINE_STAGE_COMPUTE_SHADER_BIT, VK_PIPELINE_STAGE_HOST_BIT, 0, 1, &to_host, 0, NULL, 0, NULL);
	TRY(vkEndCommandBuffer, c->commands);
	TRY(vkResetFences, c->device, 1, &c->fence);
	return TV_OK;
}

tv_status tv_submit(tv_context *c, uint64_t nanoseconds) {
	VkSubmitInfo submit = {VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 1, .pCommandBuffers = &c->commands};
	TRY(vkQueueSubmit, c->queue, 1, &submit, c->fence);
	TRY(vkWaitForFences, c->device, 1, &c->fence, 1, nanoseconds);
	return TV_OK;
}
