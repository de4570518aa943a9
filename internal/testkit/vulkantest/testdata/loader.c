// A stand-in for libvulkan.so.1 that passes each call to the real loader. vulkantest.go lists its settings.
#define VK_NO_PROTOTYPES
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <vulkan/vulkan_core.h>

#define HOOKS(X) \
	X(vkCreateInstance) X(vkEnumerateDeviceExtensionProperties) X(vkGetPhysicalDeviceProperties) X(vkGetPhysicalDeviceProperties2) \
	X(vkGetPhysicalDeviceFeatures2) X(vkCreateDevice) X(vkCreateShaderModule) \
	X(vkCreateComputePipelines) X(vkCmdDispatch) X(vkQueueSubmit)

#define REAL(name) static PFN_##name real_##name;
HOOKS(REAL)

static const char *setting(const char *word) {
	const char *all = getenv("TCPROBE_VULKAN_DOUBLE");
	return all ? strstr(all, word) : NULL;
}

enum { NOTHING = 1 };

// fault returns the error that this call of a function should give, NOTHING, or 0.
static int fault(const char *function) {
	static int calls;
	char name[64], what[16];
	int from = 1;
	const char *text = setting("fault=");
	if (!text || sscanf(text, "fault=%63[^:]:%15[^@ ]@%d", name, what, &from) < 2 || strcmp(name, function) || ++calls < from) return 0;
	if (!strcmp(what, "crash")) raise(SIGSEGV);
	while (!strcmp(what, "hang")) pause();
	return strcmp(what, "nothing") ? atoi(what) : NOTHING;
}

#define FAULT() \
	int planted = fault(__func__); \
	if (planted) return planted;

static VkResult vkCreateInstance(const VkInstanceCreateInfo *info, const VkAllocationCallbacks *allocator, VkInstance *instance) {
	FAULT()
	return real_vkCreateInstance(info, allocator, instance);
}

// A device that poses as a GPU gains an extension in place of one that tcprobe does not look for.
static VkResult vkEnumerateDeviceExtensionProperties(VkPhysicalDevice device, const char *layer, uint32_t *count, VkExtensionProperties *all) {
	VkResult result = real_vkEnumerateDeviceExtensionProperties(device, layer, count, all);
	for (uint32_t i = 0; all && i < *count; i++) {
		char *name = all[i].extensionName;
		if (setting("no-extension") && !strcmp(name, VK_KHR_COOPERATIVE_MATRIX_EXTENSION_NAME)) strcpy(name, "VK_none");
		if (setting("gpu=") && !strcmp(name, VK_KHR_MAINTENANCE_1_EXTENSION_NAME)) strcpy(name, VK_EXT_PCI_BUS_INFO_EXTENSION_NAME);
	}
	return result;
}

static void pose(VkPhysicalDeviceProperties *p) {
	if (!setting("gpu=")) return;
	p->deviceType = VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU;
	p->vendorID = setting("gpu=amd") ? 0x1002 : 0x10de;
	strcpy(p->deviceName, setting("gpu=amd") ? "AMD Radeon (test double)" : "NVIDIA GeForce (test double)");
}

static void vkGetPhysicalDeviceProperties(VkPhysicalDevice device, VkPhysicalDeviceProperties *p) {
	real_vkGetPhysicalDeviceProperties(device, p);
	pose(p);
}

static void *find(void *chain, VkStructureType type) {
	VkBaseOutStructure *link = chain;
	while (link && link->sType != type) link = link->pNext;
	return link;
}

static void vkGetPhysicalDeviceProperties2(VkPhysicalDevice device, VkPhysicalDeviceProperties2 *p) {
	// The real driver must not see the structure of an extension that it lacks.
	VkPhysicalDevicePCIBusInfoPropertiesEXT *pci = find(p, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PCI_BUS_INFO_PROPERTIES_EXT);
	VkBaseOutStructure *before = (void *)p;
	while (pci && (void *)before->pNext != pci) before = before->pNext;
	if (pci) before->pNext = pci->pNext;
	real_vkGetPhysicalDeviceProperties2(device, p);
	if (pci) before->pNext = (void *)pci, pci->pciBus = 1;
	pose(&p->properties);
	VkPhysicalDeviceDriverProperties *driver = find(p, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRIVER_PROPERTIES);
	if (driver && setting("gpu=nvidia")) driver->driverID = VK_DRIVER_ID_NVIDIA_PROPRIETARY;
	VkPhysicalDeviceFloatControlsProperties *controls = find(p, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FLOAT_CONTROLS_PROPERTIES);
	if (controls && setting("preserve")) {
		controls->denormBehaviorIndependence = VK_SHADER_FLOAT_CONTROLS_INDEPENDENCE_ALL;
		controls->shaderDenormPreserveFloat16 = VK_TRUE;
	}
}

static void vkGetPhysicalDeviceFeatures2(VkPhysicalDevice device, VkPhysicalDeviceFeatures2 *f) {
	real_vkGetPhysicalDeviceFeatures2(device, f);
	VkPhysicalDeviceCooperativeMatrixFeaturesKHR *matrix = find(f, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_COOPERATIVE_MATRIX_FEATURES_KHR);
	if (matrix && setting("no-feature")) matrix->cooperativeMatrix = VK_FALSE;
}

static VkResult vkCreateDevice(VkPhysicalDevice device, const VkDeviceCreateInfo *info, const VkAllocationCallbacks *allocator, VkDevice *made) {
	FAULT()
	return real_vkCreateDevice(device, info, allocator, made);
}

// The real driver does not offer DenormPreserve, so it gets the module without the capability and the execution mode.
static VkResult vkCreateShaderModule(VkDevice device, const VkShaderModuleCreateInfo *info, const VkAllocationCallbacks *allocator,
	VkShaderModule *made) {
	if (!setting("preserve")) return real_vkCreateShaderModule(device, info, allocator, made);
	uint32_t kept[info->codeSize / 4], count = 0, declared = 0;
	for (const uint32_t *at = info->pCode; at < info->pCode + info->codeSize / 4;) {
		uint32_t length = count == 0 ? 5 : *at >> 16;
		if ((*at == (2 << 16 | 17) && at[1] == 4464) || (*at == (4 << 16 | 16) && at[2] == 4459 && at[3] == 16)) {
			declared++;
		} else {
			memcpy(kept + count, at, 4 * length);
			count += length;
		}
		at += length;
	}
	VkShaderModuleCreateInfo plain = {info->sType, .codeSize = 4 * count, .pCode = kept};
	return declared == 2 ? real_vkCreateShaderModule(device, &plain, allocator, made) : VK_ERROR_UNKNOWN;
}

static VkResult vkCreateComputePipelines(VkDevice device, VkPipelineCache cache, uint32_t count, const VkComputePipelineCreateInfo *info,
	const VkAllocationCallbacks *allocator, VkPipeline *made) {
	FAULT()
	if (setting("stride")) ((uint32_t *)info->stage.pSpecializationInfo->pData)[5] *= 2;
	return real_vkCreateComputePipelines(device, cache, count, info, allocator, made);
}

static void vkCmdDispatch(VkCommandBuffer commands, uint32_t x, uint32_t y, uint32_t z) {
	if (!fault(__func__)) real_vkCmdDispatch(commands, x, y, z);
}

static VkResult vkQueueSubmit(VkQueue queue, uint32_t count, const VkSubmitInfo *submits, VkFence fence) {
	FAULT()
	if (setting("chatty")) puts("a layer says hello"), fflush(stdout);
	return real_vkQueueSubmit(queue, count, submits, fence);
}

PFN_vkVoidFunction vkGetInstanceProcAddr(VkInstance instance, const char *name) {
	PFN_vkGetInstanceProcAddr next = (PFN_vkGetInstanceProcAddr)dlsym(dlopen(LOADER, RTLD_NOW), "vkGetInstanceProcAddr");
	PFN_vkVoidFunction real = next(instance, name);
#define HOOK(hook) \
	if (real && !strcmp(name, #hook)) return real_##hook = (PFN_##hook)real, (PFN_vkVoidFunction)hook;
	HOOKS(HOOK)
	return real;
}
