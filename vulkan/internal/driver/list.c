//go:build cgo && (linux || windows)

#include <stdlib.h>
#include <string.h>

#include "calls.h"

tv_functions tv;

#define TEXT(name, text) text,
const char *const tv_extensions[] = {TV_EXTENSIONS(TEXT)};

static VkInstance instance;
static VkPhysicalDevice devices[TV_MAX_DEVICES];

#define BIND(result, name, parameters) tv.name = (result (VKAPI_PTR *) parameters)tv.vkGetInstanceProcAddr(instance, #name);
#define REQUIRE(result, name, parameters) if (tv.name == NULL) return (tv_status){#name, VK_SUCCESS};

tv_status tv_start(void *library, tv_finder find, uint32_t *count) {
	*(void **)&tv.vkGetInstanceProcAddr = find(library, "vkGetInstanceProcAddr");
	REQUIRE(, vkGetInstanceProcAddr, )
	tv.vkCreateInstance = (__typeof__(tv.vkCreateInstance))tv.vkGetInstanceProcAddr(NULL, "vkCreateInstance");
	REQUIRE(, vkCreateInstance, )

	VkApplicationInfo application = {VK_STRUCTURE_TYPE_APPLICATION_INFO, .pApplicationName = "tcprobe", .apiVersion = VK_API_VERSION_1_3};
	VkInstanceCreateInfo info = {VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, .pApplicationInfo = &application};
	TRY(vkCreateInstance, &info, NULL, &instance);
	TV_FUNCTIONS(BIND)
	TV_OPTIONAL_FUNCTIONS(BIND)
	TV_FUNCTIONS(REQUIRE)
	*count = TV_MAX_DEVICES;
	TRY(vkEnumeratePhysicalDevices, instance, count, devices);
	return TV_OK;
}

static tv_status find_extensions(tv_physical *p) {
	uint32_t count = 0;
	TRY(vkEnumerateDeviceExtensionProperties, p->handle, NULL, &count, NULL);
	VkExtensionProperties *all = calloc(count + 1, sizeof *all);
	VkResult result = all ? tv.vkEnumerateDeviceExtensionProperties(p->handle, NULL, &count, all) : VK_ERROR_OUT_OF_HOST_MEMORY;
	for (uint32_t i = 0; result >= 0 && i < count; i++) {
		for (int e = 0; e < TV_EXTENSION_COUNT; e++) p->has[e] |= strcmp(all[i].extensionName, tv_extensions[e]) == 0;
	}
	free(all);
	return result < 0 ? (tv_status){"vkEnumerateDeviceExtensionProperties", result} : TV_OK;
}

// CHAIN puts a member of p after the head of a chain.
#define CHAIN(head, member, type) \
	(p->member.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_##type, p->member.pNext = p->head.pNext, p->head.pNext = &p->member)

static void read_features(tv_physical *p) {
	p->features.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2;
	CHAIN(features, storage16, 16BIT_STORAGE_FEATURES);
	CHAIN(features, storage8, 8BIT_STORAGE_FEATURES);
	CHAIN(features, fp16, SHADER_FLOAT16_INT8_FEATURES);
	CHAIN(features, model, VULKAN_MEMORY_MODEL_FEATURES);
	CHAIN(features, control, SUBGROUP_SIZE_CONTROL_FEATURES);
	CHAIN(features, maintenance, MAINTENANCE_4_FEATURES);
	CHAIN(features, matrix, COOPERATIVE_MATRIX_FEATURES_KHR);
	if (p->has[HAS_VK_KHR_SHADER_BFLOAT16]) CHAIN(features, bf16, SHADER_BFLOAT16_FEATURES_KHR);
	if (p->has[HAS_VK_EXT_SHADER_FLOAT8]) CHAIN(features, fp8, SHADER_FLOAT8_FEATURES_EXT);
	if (p->has[HAS_VK_KHR_PIPELINE_EXECUTABLE_PROPERTIES]) CHAIN(features, executable, PIPELINE_EXECUTABLE_PROPERTIES_FEATURES_KHR);
	tv.vkGetPhysicalDeviceFeatures2(p->handle, &p->features);
	// The same chain enables the features. Checked access to buffers would only slow the shaders.
	memset(&p->features.features, 0, sizeof p->features.features);
	p->matrix.cooperativeMatrixRobustBufferAccess = 0;
}

tv_status tv_describe(uint32_t index, tv_physical *p) {
	p->handle = devices[index];
	tv.vkGetPhysicalDeviceProperties(p->handle, &p->base.properties);
	uint32_t version = p->base.properties.apiVersion;
	tv_status status = find_extensions(p);
	if (status.function != NULL || version < VK_API_VERSION_1_2) return status;

	int usable = version >= VK_API_VERSION_1_3 && p->has[HAS_VK_KHR_COOPERATIVE_MATRIX];
	p->base.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2;
	CHAIN(base, id, ID_PROPERTIES);
	CHAIN(base, driver, DRIVER_PROPERTIES);
	CHAIN(base, controls, FLOAT_CONTROLS_PROPERTIES);
	CHAIN(base, subgroup, SUBGROUP_PROPERTIES);
	if (p->has[HAS_VK_EXT_PCI_BUS_INFO]) CHAIN(base, pci, PCI_BUS_INFO_PROPERTIES_EXT);
	if (usable) CHAIN(base, sizes, SUBGROUP_SIZE_CONTROL_PROPERTIES);
	if (usable) CHAIN(base, stages, COOPERATIVE_MATRIX_PROPERTIES_KHR);
	tv.vkGetPhysicalDeviceProperties2(p->handle, &p->base);
	if (!usable) return TV_OK;

	read_features(p);
	if (!p->matrix.cooperativeMatrix) return TV_OK;
	REQUIRE(, vkGetPhysicalDeviceCooperativeMatrixPropertiesKHR, )
	TRY(vkGetPhysicalDeviceCooperativeMatrixPropertiesKHR, p->handle, &p->shape_count, NULL);
	if (p->shape_count > TV_MAX_SHAPES) p->shape_count = TV_MAX_SHAPES;
	for (uint32_t i = 0; i < p->shape_count; i++) p->shapes[i].sType = VK_STRUCTURE_TYPE_COOPERATIVE_MATRIX_PROPERTIES_KHR;
	TRY(vkGetPhysicalDeviceCooperativeMatrixPropertiesKHR, p->handle, &p->shape_count, p->shapes);
	return TV_OK;
}
