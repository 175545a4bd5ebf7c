package interop;

import com.alibaba.nacos.auth.AuthManager;
import com.alibaba.nacos.auth.model.Permission;
import com.alibaba.nacos.auth.model.User;
import com.alibaba.nacos.core.code.ControllerMethodsCache;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.boot.web.servlet.ServletComponentScan;
import org.springframework.context.annotation.Bean;
import org.springframework.scheduling.annotation.EnableScheduling;

/** Nacos's naming and config modules. Its console, which starts them and has the login, is not on Maven. */
@SpringBootApplication(
    scanBasePackages = "com.alibaba.nacos",
    excludeName = {
      "org.springframework.boot.autoconfigure.security.servlet.SecurityAutoConfiguration",
      "org.springframework.boot.actuate.autoconfigure.security.servlet.ManagementWebSecurityAutoConfiguration"
    })
@ServletComponentScan("com.alibaba.nacos")
@EnableScheduling
public class NacosServer {
  @Bean
  public AuthManager nobody() {
    return new AuthManager() {
      public User login(Object request) {
        return null;
      }

      public User loginRemote(Object request) {
        return null;
      }

      public void auth(Permission permission, User user) {}
    };
  }

  public static void main(String[] args) throws Exception {
    ControllerMethodsCache methods = SpringApplication.run(NacosServer.class).getBean(ControllerMethodsCache.class);
    for (String name : new String[] {"core.controller", "naming.controllers", "config.server.controller"}) {
      methods.initClassMethod("com.alibaba.nacos." + name);
    }
    System.out.println("! ready");
  }
}
